import type { Backend } from '../backend/backend.js';
import { Block } from '../protocol/block.js';
import type { Command } from '../protocol/command.js';
import { Failure, reply, type Reply, type Request } from '../protocol/exchange.js';
import { saysMissing, withoutNumber } from '../protocol/status-line.js';
import { Failover, type Topology } from './failover.js';
import { withoutFill } from './routes.js';

/** Asks one backend after another until one has the article. 430 only when every eligible one said so. */
export async function findByMessageId(topology: Topology, request: Request): Promise<Reply> {
  const { command, caller, misses, spoiled = [] } = request;
  const failover = new Failover(topology, request);
  /** Numberings that have answered without the article: a second account there would say the same. */
  const asked: string[] = [];
  let miss = spoiled.length > 0 ? noSuchArticle() : undefined;
  /** The lowest tier that has said that it lacks the article, or has a bad copy. */
  let missTier = Infinity;
  let refusal: Reply | undefined;
  /** A backend that works otherwise hangs on this article, which is a gap to be filled too. */
  let hangs = false;
  const open = (backend: Backend): boolean =>
    !asked.includes(backend.settings.numbering) &&
    !failover.isHopeless(backend) &&
    !(missTier <= backend.settings.tier && isWrittenOff(backend, command));

  for (;;) {
    const { routes } = topology;
    const choice = routes.forMessageId(request);
    for (const { settings } of misses ? choice.list : []) {
      if (spoiled.includes(settings.name)) missTier = Math.min(missTier, settings.tier);
      if (asked.includes(settings.numbering) || !misses?.has(settings.name)) continue;
      asked.push(settings.numbering);
      miss ??= noSuchArticle();
      missTier = Math.min(missTier, settings.tier);
    }
    const allowed = miss || hangs ? withoutSpoiled(choice.list, spoiled) : withoutFill(choice.list);
    const general = routes.general(caller.user, command.spec.verb);
    const unheard = miss || refusal ? allowed.filter(open) : allowed;
    const backend = failover.next(
      unheard,
      choice === general ? undefined : ({ settings }) => !general.backends.has(settings.name),
    );
    if (!backend) {
      // A server that rejects the id cannot have the article, but one that lacks the command might.
      const verdict = command.spec.role.kind === 'article' ? (miss ?? refusal) : (refusal ?? miss);
      const needed = verdict ? unheard.filter((other) => other.eligible) : unheard;
      if (verdict && needed.length === 0) return verdict;
      throw failover.giveUp(needed);
    }

    let answer: Reply;
    try {
      answer = await failover.send(backend);
    } catch (error) {
      failover.failed(backend, error);
      if (error instanceof Failure && error.kind === 'silent' && allowed.length < choice.list.length)
        hangs ||= await backend.trials.worksOtherwise(request);
      // A provider that can never deliver an article is, to a client, one that lacks it.
      if (command.spec.role.kind === 'article' && failover.isHopeless(backend)) {
        miss ??= noSuchArticle();
        missTier = Math.min(missTier, backend.settings.tier);
      }
      continue;
    }
    const { code } = answer;
    if (code < 400) {
      const sound = request.sound?.(answer) ?? true;
      // A second request may have found it elsewhere.
      const { counters } = unheard.find(({ settings }) => settings.name === answer.backend) ?? backend;
      counters[sound ? 'hits' : 'misses']++;
      if (sound && miss) counters.fills++;
      return unnumbered(answer, request);
    }
    if (saysMissing(code)) {
      backend.counters.misses++;
      misses?.add(backend.settings.name);
      miss = code === 430 ? answer : noSuchArticle();
      missTier = Math.min(missTier, backend.settings.tier);
    } else {
      refusal ??= answer;
    }
    asked.push(backend.settings.numbering);
  }
}

const noSuchArticle = (): Reply => reply(430, 'No such article');

/** A backend that takes logins and then fails on every such command is as good as away. */
function isWrittenOff(backend: Backend, command: Command): boolean {
  if (backend.writtenOff) return true;
  const since = backend.settings.optional === false ? undefined : backend.trials.failingSince(command);
  return since !== undefined && performance.now() - since >= backend.shared.health.patience;
}

/** The servers of one numbering may hold different copies, so it is given up only after two bad ones. */
function withoutSpoiled(backends: readonly Backend[], spoiled: readonly string[]): readonly Backend[] {
  if (spoiled.length === 0) return backends;
  const bad = backends.filter(({ settings }) => spoiled.includes(settings.name));
  const badIn = (numbering: string): number =>
    bad.filter(({ settings }) => settings.numbering === numbering).length;
  return backends.filter((backend) => !bad.includes(backend) && badIn(backend.settings.numbering) < 2);
}

/** RFC 3977 lets a server give the number in its selected group, which here is not the client's. */
function unnumbered(answer: Reply, { command }: Request): Reply {
  if (command.spec.role.kind === 'article') {
    const line = withoutNumber(answer.line, command.id ?? '');
    return line === answer.line ? answer : { ...answer, line };
  }
  const { body } = answer;
  if (!(body instanceof Block)) return answer;
  const text = body.toBuffer().toString('latin1');
  body.release();
  return { ...answer, body: new Block([Buffer.from(text.replace(/^\d+(?=[ \t])/, '0'), 'latin1')]) };
}
