import type { Settings } from '../config/settings.js';
import { Rounds } from '../ledger/rounds.js';
import { messageOf } from '../protocol/text.js';
import type { History, HistoryQuery } from '../telemetry/history.js';
import type { Log } from '../telemetry/log.js';
import { Archive } from './archive.js';
import { report } from './report.js';
import { Sampler, type Seen } from './sampler.js';
import { MADE_UP, sheetName } from './sheet.js';

/** What `kill -9` can lose. Both divide a minute, so a sample falls on every midnight. */
const INTERVAL = 2000;
const CROWDED_INTERVAL = 5000;
/** A sample takes time in proportion to the users. */
const CROWD = 1000;

/** Without paths, since anyone may read it. */
const NOT_SAVED = "The latest history cannot be saved; the proxy's log says why.";

/** Keeps the history of one instance by looking at its counters, so that serving costs nothing more. */
export class Recorder {
  #settings: Settings;
  #reading: Promise<unknown> = Promise.resolve();
  readonly #observe: () => Promise<Seen>;
  readonly #log: Log;
  readonly #archive: Archive;
  readonly #sampler = new Sampler();
  readonly #rounds = new Rounds(() => this.#round());

  constructor(settings: Settings, observe: () => Promise<Seen>, log: Log) {
    this.#settings = settings;
    this.#observe = observe;
    this.#log = log;
    this.#archive = new Archive(settings.stateDir, log);
  }

  start(): Promise<void> {
    return this.#rounds.start();
  }

  async update(settings: Settings): Promise<void> {
    // What happened until now is kept, or passed over, as the old settings say.
    if (settings.history !== this.#settings.history) await this.#sample();
    this.#settings = settings;
  }

  /** One at a time, so that many callers cannot crowd out the clients. */
  read(query: HistoryQuery): Promise<History> {
    const result = this.#reading.then(() => this.#readNow(query));
    this.#reading = result.catch(() => undefined);
    return result;
  }

  /** To be called when the instance has stopped, and its counters are final. */
  async stop(): Promise<void> {
    await this.#rounds.stop();
    await this.#round();
  }

  async #round(): Promise<number> {
    if (this.#settings.history) await this.#sample();
    await this.#archive.save();
    const interval = this.#settings.users.length > CROWD ? CROWDED_INTERVAL : INTERVAL;
    return interval - (Date.now() % interval);
  }

  async #sample(): Promise<void> {
    try {
      const { date, backends, users } = this.#sampler.take(await this.#observe(), this.#settings.timezone);
      if (!this.#settings.history) return;
      this.#archive.add(sheetName(date, 'backends'), backends);
      this.#archive.add(sheetName(date, 'users'), users);
    } catch (error) {
      this.#log.error({ error: messageOf(error) }, 'history could not be sampled');
    }
  }

  async #readNow(query: HistoryQuery): Promise<History> {
    await this.#sample();
    const archive = this.#archive;
    const stored = new Set(await archive.names());
    return report(query, this.#settings, async (name) => {
      const own = stored.has(name) ? await archive.read(name) : undefined;
      const warnings = [archive.problem && NOT_SAVED, own?.warning].flatMap((warning) => warning || []);
      return { rows: own?.rows ?? new Map(), warnings, madeUp: own?.id === MADE_UP };
    });
  }
}
