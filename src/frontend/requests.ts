import { setTimeout as sleep } from 'node:timers/promises';
import type { Grant } from '../access/grant.js';
import { command as commandOf, type Command } from '../protocol/command.js';
import type { Role } from '../protocol/command-table.js';
import { Block } from '../protocol/block.js';
import { Failure, HOLD_LIMIT, reply, type Caller, type Reply, type Request } from '../protocol/exchange.js';
import { motd } from './capabilities.js';
import { Cursor } from './cursor.js';
import type { Outbox, Slot } from './outbox.js';
import type { Conversation } from './services.js';
import type { SessionUsage } from './session-usage.js';
import { passThrough } from './tunnel.js';
import { receiveArticle } from './upload.js';

/** The most commands of one session that are under way at once. */
const WINDOW = 32;
/** Working far ahead of a throttled client only ties up memory. */
const PACED_WINDOW = 2;
/** Until a session has had a reply, it is taken for a downloader. */
const FIRST_GUESS = 1024 * 1024;
const MOST_REFETCHES = 2;

export interface RequestingSession extends Conversation {
  readonly outbox: Outbox;
  readonly usage: SessionUsage;
  readonly closed: boolean;
  answer(slot: Slot, answer: Reply): void;
  advance(): void;
  onSent(bytes: number): void;
  crash(error: unknown): void;
}

/** Turns the commands of a session that has rights into requests, several at a time. */
export class Requests implements Caller {
  readonly user: string;
  readonly cursor: Cursor;
  typicalSize = FIRST_GUESS;
  dedicatedTo: string | undefined;
  /** An article is on its way to a provider. */
  busy = false;
  tunnelled = false;
  #sized = false;
  /** The memory that the replies still to come are expected to need. */
  #expected = 0;
  readonly #session: RequestingSession;
  readonly #grant: Grant;

  constructor(session: RequestingSession, grant: Grant, cursor = new Cursor()) {
    this.user = grant.user;
    this.cursor = cursor;
    this.#session = session;
    this.#grant = grant;
  }

  get gone(): boolean {
    return this.#session.closed;
  }

  get awaitsOrder(): boolean {
    return this.#session.outbox.awaitsOrder;
  }

  mayStart(command: Command): boolean {
    const { outbox, services } = this.#session;
    if (outbox.size === 0) return true;
    if (outbox.size >= (this.#grant.pace ? PACED_WINDOW : WINDOW) || services.budget.tight) return false;
    // A streamed reply holds a connection until it is its turn, so such replies are fetched one by one.
    if (this.typicalSize > HOLD_LIMIT) return false;
    // Streams are paid for afterwards, so a throttled session shows the size of its replies first.
    if (this.#grant.pace && !this.#sized) return false;
    const needed = outbox.held + this.#expected + this.#expectedOf(command);
    return needed <= services.settings.limits.sessionBuffers && this.cursor.isSettledFor(command);
  }

  start(asked: Command): void {
    const session = this.#session;
    const { cursor } = this;
    const slot = session.outbox.reserve(this.user);
    const startedAt = performance.now();
    const expected = this.#expectedOf(asked);
    const order = cursor.begin(asked);
    this.#expected += expected;

    const command = cursor.spellOut(asked);
    const request = 'code' in command ? undefined : this.#requestFor(command);
    const finish = (answer: Reply, failed?: boolean): void => {
      this.#expected -= expected;
      this.#noteSize(answer);
      if (request && answer.body && !(answer.body instanceof Block))
        this.#allowRefetch(slot, request, MOST_REFETCHES);
      session.usage.count(asked.spec.verb, answer.code, startedAt, failed);
      session.answer(slot, cursor.finish(asked, order, answer));
      session.advance();
    };

    const { role } = asked.spec;
    const ownMotd =
      role.kind === 'info' && role.topic === 'motd' ? session.services.settings.motd : undefined;
    if ('code' in command) finish(command);
    else if (ownMotd !== undefined) finish(motd(ownMotd));
    else if (request)
      this.#dispatch(request).then(finish, (error: unknown) => finish(this.#excuse(asked, error), true));
  }

  upload(command: Command, role: Extract<Role, { kind: 'upload' }>): Promise<Reply | undefined> {
    return receiveArticle(this.#session, this.#grant, role, async (article) => {
      this.busy = true;
      try {
        return await this.#grant.dispatch({ ...this.#requestFor(command), upload: { article, groups: [] } });
      } catch (error) {
        return this.#excuse(command, error);
      } finally {
        this.busy = false;
      }
    });
  }

  async passThrough(line: string): Promise<Reply | undefined> {
    const session = this.#session;
    const { selection, current } = this.cursor;
    const where = selection
      ? current === undefined
        ? `GROUP ${selection.group}`
        : `STAT ${current}`
      : 'DATE';
    // One command of our own gets the session its connection, and puts that where the client believes it is.
    const request = this.#requestFor(commandOf(where));
    const backend = session.services.backends.named(this.dedicatedTo);
    if (backend && selection && selection.numbering !== backend.settings.numbering) {
      return reply(503, "Extensions reach only this session's own provider, and the group is at another");
    }
    const placed = await backend?.send(request).catch(() => undefined);
    const connection = placed && backend?.surrender(this);
    if (!connection) return reply(403, 'No connection to the provider is available');
    this.tunnelled = true;
    const answer = await passThrough(session, connection, line, (bytes) => session.onSent(bytes));
    this.tunnelled = answer === undefined;
    return answer;
  }

  leave(): void {
    if (this.dedicatedTo !== undefined) this.#session.services.backends.named(this.dedicatedTo)?.leave(this);
    this.dedicatedTo = undefined;
  }

  /** A user who is ahead of their rate waits here, before any connection is involved. */
  #dispatch(request: Request): Promise<Reply> {
    const grant = this.#grant;
    const wait = request.command.spec.blockCode === undefined ? 0 : (grant.pace?.book(0) ?? 0);
    return wait > 0 ? sleep(wait, request, { ref: false }).then(grant.dispatch) : grant.dispatch(request);
  }

  #requestFor(command: Command): Request {
    const { settings, backends, router } = this.#session.services;
    if (settings.mode !== 'dedicated' || !backends.named(this.dedicatedTo)?.inService) {
      this.leave();
      if (settings.mode === 'dedicated') this.dedicatedTo = router.assign(this)?.settings.name;
    }
    return { command, caller: this, selection: this.cursor.selection, current: this.cursor.current };
  }

  #expectedOf({ spec }: Command): number {
    if (spec.blockCode === undefined) return 0;
    return spec.pipelined ? this.typicalSize : Math.max(this.typicalSize, FIRST_GUESS);
  }

  /** The estimate rises at once and falls gradually, since guessing low is what costs memory. */
  #noteSize({ body }: Reply): void {
    if (!body) return;
    const size = body instanceof Block ? body.length : HOLD_LIMIT * 2;
    this.typicalSize = this.#sized ? Math.max(size, Math.floor(this.typicalSize / 2)) : size;
    this.#sized = true;
  }

  /** A stream that breaks before the client has seen any of it is asked for again. */
  #allowRefetch(slot: Slot, request: Request, times: number): void {
    const fill = (answer: Reply): void => this.#session.answer(slot, answer);
    const fail = (error: unknown): void => fill(this.#excuse(request.command, error));
    slot.again = () => {
      if (times === 0) return fail(new Failure('broken', 'The connection to the provider failed'));
      this.#allowRefetch(slot, request, times - 1);
      this.#grant.dispatch(request).then(fill, fail);
    };
  }

  /** Downloaders take 400 for "later", and nearly every other refusal for "missing" or "failed". */
  #excuse({ spec, target }: Command, error: unknown): Reply {
    if (!(error instanceof Failure)) this.#session.crash(error);
    const text = error instanceof Failure ? error.message : 'Internal error';
    if (spec.role.kind === 'article' && target === 'id') return reply(400, text);
    // slrn deletes a group from its newsrc on any refusal of GROUP but this one.
    const selects = spec.role.kind === 'select' && spec.blockCode === undefined;
    return reply(selects && this.#session.dialect === 'rfc977' ? 503 : 403, text);
  }
}
