import { startCli } from '../support/cli.js';
import { startProvider } from '../support/provider.js';
import { ask, TOKEN } from './http.js';

export const ALICE = { username: 'alice', password: 'wonderland' };

/** The built proxy over two providers, of which only the second has `<gap@example.test>`. */
export async function startServing(changes: Record<string, unknown> = {}) {
  const login = { username: 'customer', password: 'provider-secret' };
  const main = await startProvider({ name: 'main', login, groups: { 'misc.test': 3 } });
  const block = await startProvider({ name: 'block' });
  const gap = block.addArticle({ id: '<gap@example.test>', size: 100_000 });
  const config = {
    admin: { port: 0, token: TOKEN },
    backends: [
      main.backend({ max_connections: 4 }),
      block.backend({ tier: 1, quota: '500 GB', expires: '2999-01-01' }),
    ],
    users: [{ name: ALICE.username, password: ALICE.password, max_connections: 50, quota: '200 GB/month' }],
    ...changes,
  };
  const cli = await startCli(config);
  return {
    cli,
    config,
    main,
    block,
    gap,
    ask: (line: string, headers?: Record<string, string>) => ask(cli.adminPort, line, headers),
  };
}
