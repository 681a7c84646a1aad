import type { Quota } from '../config/settings.js';
import { Count, NOTHING_COUNTED, type StoredCount } from './count.js';
import type { Meter } from './ledger.js';
import type { UsageAnswer, UsageRequest } from './redis-scripts.js';
import type { Batch, Usage } from './usage-file.js';

class FleetMeter implements Meter {
  /** Redis's count, plus all of ours that it does not include. */
  readonly count = new Count(NOTHING_COUNTED);
  /** A quota's new `used` that Redis has yet to hear of. */
  enter: number | undefined;
  #fresh = 0;

  add(bytes: number): void {
    this.count.add(bytes);
    this.#fresh += bytes;
  }

  get used(): number {
    return this.count.used;
  }

  /** Bytes in no batch yet. Those of a period that has ended are left out. */
  get fresh(): number {
    return Math.min(this.#fresh, this.count.used);
  }

  set fresh(bytes: number) {
    this.#fresh = bytes;
  }
}

/**
 * Byte counts shared through Redis. New bytes go out in numbered batches, each repeated until it is confirmed,
 * so that neither a lost answer nor a restart counts anything twice.
 */
export class FleetCounts {
  readonly #writer: string;
  readonly #meters = new Map<string, FleetMeter>();
  readonly #known: Map<string, StoredCount>;
  #serials: Record<string, number>;
  #unsettled: Batch[];
  #lastSerial = 0;

  constructor(writer: string, saved: Usage) {
    this.#writer = writer;
    this.#known = new Map(Object.entries(saved.counts));
    this.#serials = saved.serials ?? {};
    this.#unsettled = saved.unsettled;
  }

  meter(key: string, quota: Quota | undefined): Meter {
    let meter = this.#meters.get(key);
    if (!meter) {
      this.#meters.set(key, (meter = new FleetMeter()));
      this.#recount(key, meter);
    }
    if (meter.count.follow(quota)) {
      meter.enter = quota?.used;
      // The provider's figure includes what we had counted.
      meter.fresh = 0;
      for (const { bytes } of this.#unsettled) delete bytes[key];
    }
    return meter;
  }

  /** Should the process die, the bytes in no batch are sent by the next one under the serial they would have had. */
  toSave(): Usage {
    return {
      counts: Object.fromEntries(this.#known),
      unsettled: [...this.#unsettled, ...this.#nextBatch()],
      serials: this.#serials,
    };
  }

  /** While one batch of ours is unconfirmed no other is made, except at the `last`, so an outage piles up none. */
  request(last: boolean): UsageRequest {
    if (last || !this.#unsettled.some(({ writer }) => writer === this.#writer)) {
      for (const batch of this.#nextBatch()) {
        this.#unsettled.push(batch);
        this.#lastSerial = batch.serial;
      }
      for (const meter of this.#meters.values()) meter.fresh = 0;
    }
    const counts: UsageRequest['counts'] = {};
    for (const [key, { count, enter }] of this.#meters) {
      counts[key] = { known: this.#known.get(key) ?? NOTHING_COUNTED, since: count.stored.since, enter };
    }
    return { counts, serials: this.#serials, batches: this.#unsettled };
  }

  /** `settled` says whether Redis has taken the request's batches. */
  accept({ counts, serials }: UsageAnswer, settled: boolean): void {
    this.#serials = serials;
    this.#unsettled = this.#unsettled.filter(
      ({ writer, serial }) => !settled && serial > (serials[writer] ?? 0),
    );
    for (const [key, stored] of Object.entries(counts)) {
      this.#known.set(key, stored);
      const meter = this.#meters.get(key);
      if (!meter) continue;
      if (meter.enter === stored.entered) meter.enter = undefined;
      if (meter.enter === undefined) this.#recount(key, meter);
    }
  }

  #recount(key: string, meter: FleetMeter): void {
    const known = this.#known.get(key) ?? NOTHING_COUNTED;
    const { fresh } = meter;
    meter.count.stored = known;
    const { since } = meter.count.stored;
    for (const { at, bytes } of this.#unsettled) if (at >= since) meter.count.add(bytes[key] ?? 0);
    meter.count.add(fresh);
    meter.fresh = fresh;
  }

  #nextBatch(): Batch[] {
    const counted = [...this.#meters].filter(([, { fresh }]) => fresh > 0);
    if (counted.length === 0) return [];
    const bytes = Object.fromEntries(counted.map(([key, { fresh }]) => [key, fresh]));
    return [{ writer: this.#writer, serial: this.#lastSerial + 1, at: Date.now(), bytes }];
  }
}
