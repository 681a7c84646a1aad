import { startProvider } from '../support/provider.js';
import { startProxy } from '../support/proxy.js';

export const ALICE = { username: 'alice', password: 'wonderland' };
export const BOB = { username: 'bob', password: 'builder' };

export const account = ({ username, password }, rest = {}) => ({ name: username, password, ...rest });

/** A proxy for alice and bob in front of one provider. `config` replaces keys; so does `reload`'s. */
export async function startSite(config = {}, backend = {}) {
  const provider = await startProvider({ groups: { 'misc.test': 3 }, compress: true });
  const base = { backends: [provider.backend(backend)], users: [account(ALICE), account(BOB)], ...config };
  const proxy = await startProxy(base);
  return { provider, proxy, config: base, reload: (changed) => proxy.reload({ ...base, ...changed }) };
}

export const codesOf = (replies) => replies.map((reply) => reply.code);

export const capabilitiesOf = async (client) => (await client.command('CAPABILITIES')).lines;

/** The response of SASL PLAIN (RFC 4616). */
export const plain = ({ username, password }, actAs = '') =>
  Buffer.from(`${actAs}\0${username}\0${password}`).toString('base64');
