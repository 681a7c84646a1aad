import { join } from 'node:path';
import { parseSettings } from '../../src/config/load.js';
import { startProxy as startInstance } from '../../src/proxy.js';
import { createLogging } from '../../src/telemetry/log.js';
import { cleanUp, tempDir } from './cleanup.js';
import { connect, type ConnectOptions } from './client.js';
import { configText, type Config } from './config.js';
import { LogCapture, type LogMatch } from './logs.js';

/** The proxy in the test's own process. Relative paths are in `dir`; pass an earlier one's to keep its state. */
export async function startProxy(config: Config, { dir = tempDir(), env = {} } = {}) {
  const parse = (given: Config) =>
    parseSettings(configText(given), { path: join(dir, 'proxy.yaml'), cwd: dir, env });
  const settings = parse(config);
  const capture = new LogCapture();
  const logging = createLogging({ ...settings.log, format: 'json' }, capture);
  const instance = await startInstance(settings, logging);
  let stopping: Promise<void> | undefined;
  const stop = () => (stopping ??= instance.stop());
  cleanUp(stop);

  return {
    instance,
    settings,
    dir,
    logs: capture.entries,
    get addresses() {
      return instance.addresses;
    },
    /** Of the first listener. */
    get port() {
      return instance.addresses[0].port;
    },
    get logText() {
      return capture.text;
    },
    findLogs: (match: LogMatch) => capture.find(match),
    waitForLog: (match: LogMatch, count = 1) => capture.waitFor(match, count),
    connect: (options?: ConnectOptions) => connect(instance.addresses[0], options),
    snapshot: () => instance.snapshot(),
    sessions: (limit = 1000) => instance.sessions(limit),
    setBackendEnabled: (name: string, enabled: boolean) => instance.setBackendEnabled(name, enabled),
    endSession: (id: string) => instance.endSession(id),
    /** Resolves to the notes on what could not take effect. */
    reload: async (next: Config) => instance.update(parse(next)),
    stop,
  };
}

export type TestProxy = Awaited<ReturnType<typeof startProxy>>;
