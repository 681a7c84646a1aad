import type { Backend } from '../backend/backend.js';
import { Block } from '../protocol/block.js';
import { Failure, reply, type Reply, type Request } from '../protocol/exchange.js';
import { saysMissing, withoutNumber } from '../protocol/status-line.js';
import { Failover, type Topology } from './failover.js';
import { withoutFill } from './routes.js';

/** Asks one backend after another until one has the article. 430 only when every eligible one said so. */
export async function findByMessageId(topology: Topology, request: Request): Promise<Reply> {
  const { command, caller, misses } = request;
  const failover = new Failover(topology, request);
  /** Numberings that have answered without the article: a second account there would say the same. */
  const asked: string[] = [];
  let miss: Reply | undefined;
  let refusal: Reply | undefined;

  for (;;) {
    const { routes } = topology;
    const choice = routes.forMessageId(request);
    for (const { settings } of misses ? choice.list : []) {
      if (asked.includes(settings.numbering) || !misses?.has(settings.name)) continue;
      asked.push(settings.numbering);
      miss ??= reply(430, 'No such article');
    }
    const allowed = miss ? choice.list : withoutFill(choice.list);
    const unasked = (backend: Backend): boolean => !asked.includes(backend.settings.numbering);
    const general = routes.general(caller.user, command.spec.verb);
    const backend = failover.next(
      asked.length > 0 ? allowed.filter(unasked) : allowed,
      choice === general ? undefined : ({ settings }) => !general.backends.has(settings.name),
    );
    if (!backend) {
      const undecided = allowed.some((other) => other.eligible && unasked(other));
      // A server that rejects the id cannot have the article, but one that lacks the command might.
      const verdict = command.spec.role.kind === 'article' ? (miss ?? refusal) : (refusal ?? miss);
      if (undecided || !verdict) throw failover.giveUp();
      return verdict;
    }

    let answer: Reply;
    try {
      answer = await backend.send(request);
    } catch (error) {
      failover.failed(backend, error);
      continue;
    }
    const { code } = answer;
    if (code < 400) {
      backend.counters.hits++;
      if (miss) backend.counters.fills++;
      return unnumbered(answer, request);
    }
    if (saysMissing(code)) {
      backend.counters.misses++;
      misses?.add(backend.settings.name);
      miss = code === 430 ? answer : reply(430, 'No such article');
    } else if (code === 500 || code === 501 || command.spec.role.kind !== 'article') {
      refusal ??= answer;
    } else {
      failover.failed(backend, new Failure('down', `The provider answered ${code}`));
      continue;
    }
    asked.push(backend.settings.numbering);
  }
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
