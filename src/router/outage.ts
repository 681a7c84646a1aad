import type { Backend } from '../backend/backend.js';
import { Failure, type Caller, type Reply, type Request } from '../protocol/exchange.js';
import type { Routes } from './routes.js';

/** Only backends that are away could answer, and they may be back in a moment. */
export class Outage extends Failure {
  readonly backends: readonly Backend[];

  constructor(backends: readonly Backend[]) {
    super('down', 'The provider is not available');
    this.backends = backends;
  }
}

/**
 * When a session last waited in vain for a backend. It does not wait again so soon, or a reader that asks for
 * all its groups at start-up would wait once for each.
 */
const letDown = new WeakMap<Caller, Map<Backend, number>>();

/** Runs `attempt` again on a reload or a change in a backend that it missed, for up to `timeouts.queue`. */
export async function rideOut(
  topology: { readonly routes: Routes },
  request: Request,
  error: unknown,
  attempt: () => Promise<Reply>,
): Promise<Reply> {
  const { caller, impatient } = request;
  const since = performance.now();
  for (let failure = error; ;) {
    if (!(failure instanceof Outage)) throw failure;
    const past = letDown.get(caller);
    // One that has only lost a connection is back, or out of service, within a few tries.
    const candidates = impatient ? failure.backends.filter(({ inService }) => inService) : failure.backends;
    const awaited = candidates.filter(
      (backend) => since - (past?.get(backend) ?? -Infinity) > backend.shared.timeouts.queue,
    );
    const { routes } = topology;
    if (!(await changeOf(awaited, caller, since, () => topology.routes !== routes))) {
      const record = letDown.get(caller) ?? new Map<Backend, number>();
      for (const backend of awaited) record.set(backend, performance.now());
      letDown.set(caller, record);
      throw failure;
    }
    try {
      return await attempt();
    } catch (next) {
      failure = next;
    }
  }
}

/** Resolves to false if the time is up first. */
async function changeOf(
  backends: readonly Backend[],
  caller: Caller,
  since: number,
  reloaded: () => boolean,
): Promise<boolean> {
  const standing = (): string =>
    backends.map(({ inService, eligible, writtenOff }) => `${inService} ${eligible} ${writtenOff}`).join();
  const before = standing();
  const deadline = since + (backends[0]?.shared.timeouts.queue ?? -Infinity);
  while (performance.now() < deadline) {
    if (caller.gone) throw new Failure('cancelled', 'The client has left');
    if (reloaded() || backends.some((backend) => !backend.mayReturn) || standing() !== before) return true;
    await Promise.race(backends.map((backend) => backend.nextNews()));
  }
  return false;
}

/** Of two failures that both stand in the way, the one to report. Waiting helps only if both can pass. */
export function eitherOf(first: Failure | undefined, second: Failure): Failure {
  if (first instanceof Outage && second instanceof Outage)
    return new Outage([...first.backends, ...second.backends]);
  return first === undefined || first instanceof Outage ? second : first;
}
