import { setTimeout as sleep } from 'node:timers/promises';
import type { Backend } from '../backend/backend.js';
import type { Settings } from '../config/settings.js';
import { command as commandOf, listsManyGroups } from '../protocol/command.js';
import { Failure, type Caller, type Dispatch, type Reply, type Request } from '../protocol/exchange.js';
import { Balancer } from './balancer.js';
import { findByMessageId } from './by-message-id.js';
import { askByNumber } from './by-number.js';
import { CrossReferences } from './cross-references.js';
import { askAny, lastWord, type Topology } from './failover.js';
import { Homes } from './homes.js';
import { isDown, LastListed } from './last-listed.js';
import { Listings } from './listings.js';
import { findNewArticles } from './new-articles.js';
import { rideOut } from './outage.js';
import { HOME_VERB, Routes, withoutFill } from './routes.js';
import type { Reach, Routing } from './routing.js';
import { sendArticle } from './uploads.js';

/** How long CAPABILITIES waits to hear from a backend that has not been reached yet. */
const FIRST_CONTACT_WAIT = 3000;

/** A backend that a user reaches by none of these has no articles to give or take. */
const SERVING_VERBS = ['BODY', 'ARTICLE', HOME_VERB, 'POST'];

/** What a provider that lists no capabilities can still be expected to have. */
const ASSUMED: ReadonlySet<string> = new Set(['LIST ACTIVE', 'LIST NEWSGROUPS', 'LIST OVERVIEW.FMT']);

/** What the providers behind a user's routes can do. */
export interface Offer {
  /** Whether each of them alone would offer it, since a reader may meet any one. */
  has(capability: string): boolean;
  readonly posting: boolean;
}

/** Decides which backend answers a request. */
export class Router implements Routing, Topology {
  routes: Routes;
  balancer: Balancer;
  readonly #listed = new LastListed();
  readonly #homes = new Homes(this, this.#listed);
  readonly crossReferences = new CrossReferences(this, this.#homes);
  readonly #listings = new Listings(this, this.#homes);

  constructor(settings: Settings, backends: readonly Backend[]) {
    this.routes = new Routes(settings, backends);
    this.balancer = new Balancer(settings.balance);
  }

  update(settings: Settings, backends: readonly Backend[]): void {
    this.routes = new Routes(settings, backends);
    this.balancer = new Balancer(settings.balance);
  }

  readonly dispatch: Dispatch = (request) =>
    this.#route(request).catch((error: unknown) =>
      rideOut(this, request, error, () => this.#route(request)).catch((last: unknown) =>
        this.#lastResort(request, last),
      ),
    );

  #lastResort(request: Request, error: unknown): Reply | Promise<Reply> {
    const { role } = request.command.spec;
    const listsGroups = role.kind === 'listing' && role.complete && listsManyGroups(request.command);
    return listsGroups && !this.routes.oneNumbering && isDown(error) && this.othersServe(request.caller.user)
      ? this.#route(request, true)
      : lastWord(request, error);
  }

  #route(request: Request, standIn = false): Promise<Reply> {
    const { command, caller, selection, upload } = request;
    const { role, verb } = command.spec;
    switch (role.kind) {
      case 'article':
      case 'fields':
      case 'step':
        if (command.target === 'id') return findByMessageId(this, request);
        if (selection) return askByNumber(this, request, selection);
        break;
      case 'select':
        return this.#homes.ask(request);
      case 'listing':
        if (!role.complete) return this.#listings.list(request, role);
        return listsManyGroups(command)
          ? this.#listings.list(request, role, { listed: this.#listed, standIn })
          : this.#homes.ask(request);
      case 'new_articles':
        return findNewArticles(this, request);
      case 'info':
        // The overview's format must be that of the server whose overview the client will read.
        if (role.topic === 'format' && selection) return askByNumber(this, request, selection);
        return askAny(this, request, (routes) => {
          const choice = routes.general(caller.user, verb);
          // The same server each time, as its clock and format are compared from one call to the next.
          const first = choice.numberings.find((name) =>
            choice.numbered(name).some((backend) => backend.reachable),
          );
          return withoutFill(choice.list).filter(({ settings }) => !first || settings.numbering === first);
        });
      case 'upload':
        if (upload) return sendArticle(this, this.#homes, request, upload, role);
        break;
      case 'local':
    }
    return Promise.reject(new Failure('down', 'The command cannot be routed'));
  }

  reach(request: Request): Reach {
    if (request.command.target === 'id') return this.routes.forMessageId(request);
    const { user } = request.caller;
    return { key: this.routes.classOf(user), backends: this.routes.forAnyGroup(user, HOME_VERB).backends };
  }

  async offer(user: string): Promise<Offer> {
    const readers = this.routes.forAnyGroup(user, HOME_VERB).list;
    const untried = readers.filter((backend) => backend.state === 'starting');
    if (untried.length > 0) {
      await Promise.race([
        Promise.all(untried.map(({ tried }) => tried)),
        sleep(FIRST_CONTACT_WAIT, 0, { ref: false }),
      ]);
    }
    const known = readers.flatMap(({ profile: { capabilities } }) =>
      capabilities === 'unknown' ? [] : [capabilities === 'unsupported' ? ASSUMED : capabilities],
    );
    const uncounted = this.#cannotCount(user);
    return {
      has: (capability) =>
        !(uncounted && capability === 'LIST COUNTS') &&
        (known.length > 0 ? known : [ASSUMED]).every((labels) => labels.has(capability)),
      posting: this.mayPost(user),
    };
  }

  /** Where LIST COUNTS is on offer, `tin -n` relies on it. Otherwise it asks for each group, and does without some. */
  #cannotCount(user: string): boolean {
    const choice = this.routes.forAnyGroup(user, HOME_VERB);
    return (
      choice.numberings.length > 1 &&
      choice.numberings.some((numbering) => {
        const backends = choice.numbered(numbering);
        const away =
          backends.some(({ eligible }) => eligible) && !backends.some(({ reachable }) => reachable);
        return away && !this.#listed.recall(backends, 'LIST COUNTS');
      })
    );
  }

  /** False only if every backend that the user's posts could reach has said that it takes none. */
  mayPost(user: string): boolean {
    return this.routes.forAnyGroup(user, 'POST').list.some(({ profile }) => profile.posting !== false);
  }

  /** What they said may be out of date, so each is asked again, with a POST that has no article. */
  async refusesPosts(caller: Caller): Promise<boolean> {
    if (this.mayPost(caller.user)) return false;
    const request = { command: commandOf('POST'), caller };
    const answers = await Promise.allSettled(
      this.routes.forAnyGroup(caller.user, 'POST').list.map((backend) => backend.send(request)),
    );
    return answers.every((answer) => answer.status === 'fulfilled' && answer.value.code === 440);
  }

  /** The backends that some command of the user's would go to first. */
  serving(user: string): Backend[] {
    const { routes } = this;
    const lists = SERVING_VERBS.flatMap((verb) => [
      ...withoutFill(routes.general(user, verb).list),
      ...routes.forAnyGroup(user, verb).list,
    ]);
    return [...new Set(lists)];
  }

  /** Whether any of them can be reached. */
  othersServe(user: string): boolean {
    return this.serving(user).some(({ reachable }) => reachable);
  }

  /** The backend on which a session would get a connection of its own. */
  assign(caller: Caller): Backend | undefined {
    const open = withoutFill(this.routes.general(caller.user, 'ARTICLE').list).filter(
      (backend) => backend.inService,
    );
    const tier = Math.min(...open.map(({ settings }) => settings.tier));
    return this.balancer.pick(open.filter(({ settings }) => settings.tier === tier));
  }
}
