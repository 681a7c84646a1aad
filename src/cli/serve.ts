import { availableParallelism } from 'node:os';
import type { Control, ReloadResult } from '../admin/control.js';
import { startAdmin } from '../admin/server.js';
import { cannotListen, ConfigError } from '../config/error.js';
import type { AdminSettings, Settings } from '../config/settings.js';
import { messageOf } from '../protocol/text.js';
import type { Address, Instance } from '../telemetry/instance.js';
import { createLogging, type Logging } from '../telemetry/log.js';
import { VERSION } from '../version.js';

export interface Serving {
  addresses: readonly Address[];
  adminAddress: Address | undefined;
  /** Resolves after a signal has shut it down. */
  stopped: Promise<void>;
}

type Admin = Awaited<ReturnType<typeof startAdmin>>;

/** Runs the proxy and its admin side until SIGTERM or SIGINT. `load` is called again for each reload. */
export async function serve(load: () => Settings): Promise<Serving> {
  const settings = load();
  // A reader of the log that has gone away is no reason to stop serving.
  process.stdout.on('error', () => {});
  const logging = createLogging(settings.log);
  // Without a handler, a SIGHUP during start-up would end the process.
  let onHangUp = (): void => void (reloadIsDue = true);
  let reloadIsDue = false;
  process.on('SIGHUP', () => onHangUp());
  const service = new Service(settings, load, logging, await startInstance(settings, logging));
  try {
    await service.moveAdmin(settings.admin);
  } catch (error) {
    await service.stop();
    throw error;
  }

  onHangUp = () => void service.reload();
  if (reloadIsDue) onHangUp();
  const stopped = new Promise<void>((resolve) => {
    const onSignal = (signal: string): void => {
      // npm and a terminal each pass Ctrl-C on, so a second signal is not a wish for haste.
      if (service.stopping) return;
      logging.log.info({ signal }, 'stopping');
      void service.stop().then(resolve);
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });

  const { addresses, adminAddress } = service;
  service.announce();
  logging.log.info({ version: VERSION }, 'ready');
  return { addresses, adminAddress, stopped };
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
        problems: [...logging.problems],
        workers: [],
        workerRestarts: 0,
      }),
    sessions: (limit) => Promise.resolve(proxy.sessions(limit)),
    update: (next) => proxy.update(next),
    setBackendEnabled: (name, enabled) => Promise.resolve(proxy.setBackendEnabled(name, enabled)),
    endSession: (id) => Promise.resolve(proxy.endSession(id)),
    stop: () => proxy.stop(),
  };
}

/** An instance with its admin listener, reloaded and stopped together. */
class Service implements Control {
  settings: Settings;
  stopping = false;
  readonly version = VERSION;
  readonly startedAt = Date.now();
  readonly reloads: Control['reloads'] = { ok: 0, failed: 0, lastError: undefined };
  readonly observe: Control['observe'];
  readonly sessions: Control['sessions'];
  readonly setBackendEnabled: Control['setBackendEnabled'];
  readonly endSession: Control['endSession'];
  #admin: { at: AdminSettings; server: Admin } | undefined;
  #reloading: Promise<unknown> = Promise.resolve();
  #announced: string[] = [];
  readonly #load: () => Settings;
  readonly #logging: Logging;
  readonly #instance: Instance;

  constructor(settings: Settings, load: () => Settings, logging: Logging, instance: Instance) {
    this.settings = settings;
    this.#load = load;
    this.#logging = logging;
    this.#instance = instance;
    this.observe = () => instance.observe();
    this.sessions = (limit) => instance.sessions(limit);
    this.setBackendEnabled = (name, enabled) => instance.setBackendEnabled(name, enabled);
    this.endSession = (id) => instance.endSession(id);
  }

  get addresses(): readonly Address[] {
    return this.#instance.addresses;
  }

  get adminAddress(): Address | undefined {
    return this.#admin?.server.address;
  }

  /** Logs each address that is new. */
  announce(): void {
    const listeners = this.addresses.map((address) => ({ address, message: 'listening' }));
    if (this.adminAddress) listeners.push({ address: this.adminAddress, message: 'admin listening' });
    const before = this.#announced;
    this.#announced = listeners.map((listener) => JSON.stringify(listener));
    for (const listener of listeners) {
      if (!before.includes(JSON.stringify(listener)))
        this.#logging.log.info(listener.address, listener.message);
    }
  }

  /** One at a time, in the order asked. */
  reload(): Promise<ReloadResult> {
    const result = this.#reloading.then(() => this.#reloadNow());
    this.#reloading = result;
    return result;
  }

  /** If the new address cannot be had, the old listener stays. */
  async moveAdmin(to: AdminSettings | undefined): Promise<void> {
    const old = this.#admin;
    if (old?.at.host === to?.host && old?.at.port === to?.port) return;
    const start = async (at: AdminSettings): Promise<void> => {
      const server = await startAdmin(at, this, this.#logging.log).catch((error: unknown) => {
        throw new ConfigError(
          `${cannotListen(at, error)}. Choose another with --admin-port, or set admin: false.`,
        );
      });
      this.#admin = { at, server };
    };
    const samePort = old !== undefined && old.server.address.port === to?.port;
    if (samePort) await old.server.close();
    try {
      if (to) await start(to);
      else this.#admin = undefined;
    } catch (error) {
      if (samePort) await start(old.at);
      throw error;
    }
    // Later, so that a reload asked for through the old listener still gets its answer.
    if (!samePort) setTimeout(() => void old?.server.close(), 1000).unref();
  }

  async stop(): Promise<void> {
    this.stopping = true;
    const { log } = this.#logging;
    const deadline = setTimeout(() => {
      log.error('not stopped within timeouts.shutdown');
      process.exit(1);
    }, this.settings.timeouts.shutdown);
    await this.#reloading;
    await this.#instance.stop();
    await this.#admin?.server.close();
    clearTimeout(deadline);
    log.info('stopped');
  }

  async #reloadNow(): Promise<ReloadResult> {
    const { log } = this.#logging;
    try {
      if (this.stopping) throw new Error('The proxy is stopping');
      const next = this.#load();
      await this.moveAdmin(next.admin);
      const notes = await this.#instance.update(next);
      this.settings = next;
      this.#logging.update(next.log);
      this.reloads.ok++;
      this.reloads.lastError = undefined;
      this.announce();
      for (const note of notes) log.warn(note);
      log.info('reloaded');
      return { ok: true, notes };
    } catch (cause) {
      const error = messageOf(cause);
      await this.moveAdmin(this.settings.admin).catch(() =>
        log.error('the admin listener could not be restored'),
      );
      this.reloads.failed++;
      this.reloads.lastError = error;
      log.error({ error }, 'reload failed; nothing changed');
      return { ok: false, error };
    }
  }
}
