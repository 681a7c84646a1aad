import { isMetered } from '../../config/settings.js';
import type { BackendStatistics } from '../../policy/backend-statistics.js';
import { ConnectionStatistics } from '../../policy/connection-statistics.js';
import type { QueuedUser } from '../../policy/fair-queue.js';
import type { Caller } from '../../protocol/exchange.js';
import { SLAB_SIZE } from '../../protocol/slab.js';
import type { Line } from '../../speed/line.js';
import { NOBODY, Probe, type Attempt, type Carrier } from '../attempt.js';
import type { InflatingParser } from '../compression/inflating-parser.js';
import type { Link, LinkReceiver } from '../transport/link.js';
import type { ConnectionEvents } from './events.js';
import { Pipeline } from './pipeline.js';
import { Replay, type Step } from './replay.js';
import { fateOf, type Ending } from './reply-classification.js';
import { ReplyReader } from './reply-reader.js';
import type { ReplyStream } from './reply-stream.js';

/** A logged-in connection: takes attempts, sends them, and tells what became of each when it ends. */
export class Connection implements Carrier {
  /** `retiring` takes no more attempts and closes after the last; `lent` is in a session's hands. */
  state: 'ready' | 'retiring' | 'lent' | 'ended' = 'ready';
  readonly replay = new Replay();
  readonly pipeline: Pipeline;
  readonly parser: InflatingParser;
  readonly statistics: ConnectionStatistics<Attempt>;
  /** Whose attempt it took last. */
  lastUser: QueuedUser | undefined;
  /** The attempt behind which nothing may be sent. */
  exclusiveAttempt: Attempt | undefined;
  stream: ReplyStream | undefined;
  /** When a client's attempt was last sent; 0 if none ever was. */
  usedAt = 0;
  readonly openedAt: number;
  heardAt: number;
  /** It has been found far slower than the others, and takes no more attempts. */
  crawls = false;
  hasAnswered = false;
  /** It has answered a client's command, and not just a probe. */
  hasServed = false;
  article: 'unsent' | 'sending' | 'sent' = 'unsent';

  readonly #link: Link;
  readonly #line: Line;
  readonly #events: ConnectionEvents<Connection>;
  readonly #steps: readonly Step[];
  readonly #reader: ReplyReader<Connection>;
  #borrower: LinkReceiver | undefined;
  #lastCaller = NOBODY;
  #silence = 0;

  constructor(link: Link, backend: BackendStatistics, line: Line, events: ConnectionEvents<Connection>) {
    this.statistics = new ConnectionStatistics(backend);
    this.openedAt = this.heardAt = link.clock.now();
    this.#line = line;
    this.#link = link;
    this.#events = events;
    this.pipeline = new Pipeline(events.extras().pipelining, (text) => link.write(text));
    this.#steps = this.pipeline.steps;
    link.receiver = this.#reader = new ReplyReader<Connection>(this, link, this.pipeline, line, events);
    this.parser = this.#reader.parser;
  }

  /** Attempts in flight. */
  get depth(): number {
    return this.state === 'ended' ? 0 : this.statistics.depth;
  }

  get idle(): boolean {
    return this.state === 'ready' && this.depth === 0;
  }

  /** The attempt that it has been working on longest. */
  get first(): Attempt | undefined {
    return this.#steps[0]?.attempt;
  }

  /** The same, leaving out health checks. */
  get firstForClient(): Attempt | undefined {
    return this.#steps.find(({ attempt }) => attempt && !(attempt instanceof Probe))?.attempt;
  }

  get attempts(): Attempt[] {
    return this.#steps.flatMap(({ attempt, purpose }) => (attempt && purpose === 'command' ? [attempt] : []));
  }

  /** A tunnel has no attempt, and goes on at the cost of the last. */
  get payer(): Caller {
    return this.statistics.head?.caller ?? this.#lastCaller;
  }

  /** It is idle but for a health check. */
  get probing(): boolean {
    return this.state === 'ready' && this.first instanceof Probe;
  }

  /** Nothing has come of the first reply, and no post is on its way out, so waiting longer does no harm. */
  get mayStillAnswer(): boolean {
    return this.state !== 'ended' && this.statistics.beganAt === 0 && this.article === 'unsent';
  }

  /** It is at a search, even one whose reply is being streamed or thrown away. */
  get searching(): boolean {
    const step = this.#steps[0];
    return (step?.attempt?.request ?? step)?.command.spec.searches ?? false;
  }

  /** Takes an attempt. It goes out with the next `flush`, in one write with whatever else was taken. */
  take(attempt: Attempt, now: number): void {
    if (this.depth === 0) this.#silence = 0;
    attempt.state = 'sent';
    attempt.sentAt = now;
    attempt.carrier = this;
    this.#lastCaller = attempt.caller;
    if (!(attempt instanceof Probe)) this.usedAt = now;
    this.statistics.sent(attempt, now);
    if (attempt.exclusive) this.exclusiveAttempt = attempt;
    this.replay.plan(attempt, this.#events.settings().numbering, this.pipeline.steps);
    this.parser.plan();
  }

  flush(): void {
    this.pipeline.flush(this.#reader.holdsError, this.#events.settings().pipeline === 1);
  }

  flow(): void {
    this.#reader.flow();
  }

  /** Adds `elapsed` to the time for which the provider has owed bytes and sent none, and returns that time. */
  countSilence(elapsed: number): number {
    const excused = this.#reader.heard || this.depth === 0 || this.stream?.paused || this.statistics.paced;
    this.#reader.heard = false;
    return (this.#silence = excused ? 0 : this.#silence + elapsed);
  }

  /** Its replies are not on their way, so they leave their place on the line to others. */
  markOverdue(): void {
    this.statistics.overdue = true;
    for (const attempt of this.statistics.tasks) this.#line.expect(attempt, 0);
  }

  /** Tells the owner of the first attempt of its delay, and the others that they are behind it. */
  reportDelay(delay: 'late' | 'crawling', now: number): void {
    const { first } = this;
    for (const attempt of this.attempts) attempt.fallBehind(attempt === first ? delay : 'blocked', now);
  }

  /** Gives up the attempts that would have to wait for `first`. Their replies will be thrown away. */
  displaceBehind(first: Attempt): void {
    // Where bytes are paid for, they wait instead.
    if (isMetered(this.#events.settings())) return;
    for (const other of this.attempts) if (other !== first) this.#reader.fail(other, 'displaced');
  }

  timeOut(reason: string): void {
    this.end({ kind: 'silent', reason });
  }

  /** Ends a connection that the network has dropped without a word. */
  lose(reason: string): void {
    this.end({ kind: 'farewell', reason, aboutAccount: false });
  }

  retire(): void {
    if (this.state === 'ready') this.state = 'retiring';
    if (this.state === 'retiring' && this.depth === 0)
      this.end({ kind: 'routine', reason: 'no longer needed' });
  }

  abort(reason: string): void {
    this.end({ kind: 'routine', reason });
  }

  /** Hands the bytes to someone else until `reclaim` or `abort`. Only while it is idle. */
  lend(receiver: LinkReceiver): Link {
    this.state = 'lent';
    this.replay.forget();
    this.#borrower = receiver;
    this.#link.receiver = {
      bytes: (...range) => receiver.bytes(...range),
      closed: (reason) => this.abort(reason),
    };
    return this.#link;
  }

  reclaim(): void {
    if (this.state !== 'lent') return;
    this.state = 'ready';
    this.#borrower = undefined;
    this.#link.receiver = this.#reader;
  }

  /** The provider has invited the step's article. */
  sendArticle({ attempt }: Step): 'nothing' | 'stop' {
    const article = attempt?.request.upload?.article;
    if (!article) {
      this.abort('the provider waits for an article that went elsewhere');
      return 'stop';
    }
    this.article = 'sending';
    // Part by part, so that a slow upload shows progress and is not taken for silence.
    const sendFrom = (at: number): void => {
      const end = at + SLAB_SIZE;
      this.#reader.heard = true;
      if (end >= article.length) this.article = 'sent';
      this.#link.write(article.subarray(at, end), end < article.length ? () => sendFrom(end) : undefined);
    };
    sendFrom(0);
    return 'nothing';
  }

  end(cause: Ending): void {
    if (this.state === 'ended') return;
    const ending = this.parser.ended(cause);
    const orderly = this.depth === 0 && (ending.kind === 'routine' || ending.kind === 'farewell');
    this.state = 'ended';
    // With an error held, the provider has answered the first step, and has ended the connection at its check.
    const at = this.#reader.holdsError
      ? (this.#steps.find(({ purpose }) => purpose === 'check') ?? this.#steps[0])
      : this.#steps[0];
    if (ending.kind !== 'routine' && this.first?.delay !== 'silent') this.pipeline.noteFailure(ending.reason);
    const { attempts, first } = this;
    for (const attempt of this.statistics.tasks) this.#line.expect(attempt, 0);
    this.pipeline.clear();
    this.#reader.clear();
    this.stream?.break();
    if (orderly) this.#link.quit();
    else this.#link.destroy('ended');
    this.#events.ended(this, ending, at);
    this.#borrower?.closed('ended');

    const offered = this.article !== 'unsent';
    for (const attempt of attempts)
      this.#events.failed(attempt, attempt === first ? fateOf(attempt, ending, offered) : 'displaced');
  }
}
