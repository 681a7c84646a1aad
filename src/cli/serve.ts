import { availableParallelism } from 'node:os';
import type { Settings } from '../config/settings.js';
import { kernels } from '../protocol/arena.js';
import type { Address, Instance } from '../telemetry/instance.js';
import { createLogging, type Logging } from '../telemetry/log.js';
import { VERSION } from '../version.js';
import { Service } from './service.js';

export interface Serving {
  addresses: readonly Address[];
  adminAddress: Address | undefined;
  /** Resolves after a signal has shut it down. */
  stopped: Promise<void>;
}

/** Runs the proxy and its admin side until SIGTERM or SIGINT. `reload` is called for each reload. */
export async function serve(
  load: () => Settings,
  reload: () => Settings | Promise<Settings> = load,
): Promise<Serving> {
  const settings = load();
  const logging = createLogging(settings.log);
  if (!kernels) logging.log.warn(`running without WebAssembly, which costs CPU time: ${whyNoWebAssembly()}`);

  // Signals that arrive during start-up wait for its end: by then there may be connections and workers.
  let reloadIsDue = false;
  let onHangUp = (): void => void (reloadIsDue = true);
  process.on('SIGHUP', () => onHangUp());
  // npm and a terminal each pass Ctrl-C on, so a second signal is not a wish for haste.
  const signalled = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));

  const service = new Service(settings, reload, logging, await startInstance(settings, logging));
  await service.start();
  logging.log.info({ version: VERSION }, 'ready');

  onHangUp = () => void service.reload();
  if (reloadIsDue) onHangUp();
  const stopped = signalled.then((signal) => {
    logging.log.info({ signal }, 'stopping');
    return service.stop();
  });
  return { addresses: service.addresses, adminAddress: service.adminAddress, stopped };
}

function whyNoWebAssembly(): string {
  return 'WebAssembly' in globalThis
    ? 'ulimit -v leaves it too little address space, or the processor lacks SIMD'
    : 'it is turned off in Node, as by --jitless';
}

async function startInstance(settings: Settings, logging: Logging): Promise<Instance> {
  if ((settings.threads || availableParallelism()) > 1) {
    const { startCluster } = await import('../cluster/primary.js');
    return startCluster(settings, logging);
  }
  const { startProxy } = await import('../proxy.js');
  const proxy = await startProxy(settings, logging);
  return {
    get addresses() {
      return proxy.addresses;
    },
    observe: () =>
      Promise.resolve({
        ...proxy.snapshot(),
        speedLimit: proxy.speedLimit(),
        problems: [...logging.problems],
        workers: [],
        workerRestarts: 0,
      }),
    sessions: (limit) => Promise.resolve(proxy.sessions(limit)),
    update: (next) => proxy.update(next),
    setBackendEnabled: (name, enabled) => Promise.resolve(proxy.setBackendEnabled(name, enabled)),
    endSession: (id) => Promise.resolve(proxy.endSession(id)),
    overrideSpeed: (override) => proxy.overrideSpeed(override),
    stop: () => proxy.stop(),
  };
}
