import { X509Certificate } from 'node:crypto';
import { copyFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { PATIENCE } from '../support/changes.js';
import { ALICE, capabilitiesOf, codesOf, plain, startSite } from './site.js';

async function secureSite(starttls, config = {}) {
  const authority = await createAuthority();
  const certificate = await authority.issue();
  const tls = { cert: certificate.certPath, key: certificate.keyPath, starttls };
  const site = await startSite({ listen: [{ host: '127.0.0.1', port: 0, tls }], ...config });
  const trust = { ca: authority.ca };
  const connectSecurely = async () => {
    const client = await site.proxy.connect(starttls ? {} : { tls: trust });
    if (starttls) expect((await client.startTls(trust)).code).toBe(382);
    return client;
  };
  return { ...site, authority, certificate, trust, connectSecurely };
}

describe.each([
  ['NNTPS', false],
  ['STARTTLS', true],
])('%s', (_, starttls) => {
  test('carries a login and an article, and offers no second layer', async () => {
    const { provider, proxy, connectSecurely } = await secureSite(starttls, {
      access: { require_tls: true },
    });
    const article = provider.addArticle({ size: 1_000_000 });
    const client = await connectSecurely();
    expect(await capabilitiesOf(client)).not.toContain('STARTTLS');
    expect(await client.code('STARTTLS')).toBe(502);
    expect((await client.login(ALICE.username, ALICE.password)).code).toBe(281);
    expect((await client.command(`BODY ${article.id}`)).block.equals(article.body)).toBe(true);
    expect(await proxy.sessions()).toMatchObject([{ tls: true, user: 'alice' }]);
  });

  test('takes up a renewed certificate, and keeps the old one while the files disagree', async () => {
    const { authority, certificate, connectSecurely } = await secureSite(starttls);
    const serialOf = ({ cert }) => new X509Certificate(cert).serialNumber;
    const served = async () => {
      const client = await connectSecurely();
      const { serialNumber } = client.socket.getPeerCertificate();
      client.close();
      return serialNumber;
    };
    const earlier = await connectSecurely();
    const renewed = await authority.issue();
    writeFileSync(certificate.certPath, renewed.cert);
    expect(await served()).toBe(serialOf(certificate));
    copyFileSync(renewed.keyPath, certificate.keyPath);
    await vi.waitFor(async () => expect(await served()).toBe(serialOf(renewed)), {
      timeout: PATIENCE,
      interval: 100,
    });
    expect(await earlier.code('HELP')).toBe(100);
  });

  test('ends a session that sends no handshake, and serves the next', async () => {
    const { proxy, connectSecurely } = await secureSite(starttls, { limits: { clients: 1 } });
    const client = await proxy.connect({ greeting: starttls });
    if (starttls) await client.command('STARTTLS');
    client.send('GROUP misc.test');
    expect((await client.waitForClose()).toString('latin1')).not.toMatch(/^\d{3} /);
    await vi.waitFor(async () => expect(await (await connectSecurely()).code('HELP')).toBe(100), PATIENCE);
  });

  test('gives a silent handshake only the time for a login', async () => {
    const { proxy } = await secureSite(starttls, { timeouts: { login: '300ms' } });
    const client = await proxy.connect({ greeting: false });
    if (starttls) client.send('STARTTLS');
    await client.waitForClose();
    expect(client.closed).toBe(true);
  });
});

describe('STARTTLS', () => {
  test('discards what was sent ahead of the handshake', async () => {
    const { proxy, trust } = await secureSite(true);
    const client = await proxy.connect();
    client.send('STARTTLS', `AUTHINFO SASL PLAIN ${plain(ALICE)}`);
    expect((await client.read()).code).toBe(382);
    await client.handshake(trust);
    expect(await client.code('GROUP misc.test')).toBe(480);
  });

  test('forgets the name and the group from before', async () => {
    const { proxy, trust } = await secureSite(true, { anonymous: { networks: ['127.0.0.1'] } });
    const client = await proxy.connect();
    expect(codesOf(await client.pipeline(['GROUP misc.test', 'AUTHINFO USER alice']))).toEqual([211, 381]);
    await client.startTls(trust);
    expect(codesOf(await client.pipeline([`AUTHINFO PASS ${ALICE.password}`, 'STAT']))).toEqual([482, 412]);
  });

  test('is not available after a login', async () => {
    const client = await (await secureSite(true)).proxy.connect();
    expect(await capabilitiesOf(client)).toContain('STARTTLS');
    await client.login(ALICE.username, ALICE.password);
    expect(await capabilitiesOf(client)).not.toContain('STARTTLS');
    expect(await client.code('STARTTLS')).toBe(502);
  });

  test('is refused on a listener without a certificate, and the session goes on', async () => {
    const client = await (await startSite()).proxy.connect();
    expect(await capabilitiesOf(client)).not.toContain('STARTTLS');
    expect([502, 580]).toContain(await client.code('STARTTLS'));
    expect(await client.code('HELP')).toBe(100);
  });
});

test('require_tls answers every form of login with 483, and announces none', async () => {
  const { proxy } = await secureSite(true, { access: { require_tls: true } });
  const client = await proxy.connect();
  expect(await capabilitiesOf(client)).not.toContainEqual(expect.stringMatching(/USER|PLAIN/));
  const lines = [
    'AUTHINFO USER alice',
    `AUTHINFO PASS ${ALICE.password}`,
    `AUTHINFO SASL PLAIN ${plain(ALICE)}`,
  ];
  expect(codesOf(await client.pipeline(lines))).toEqual([483, 483, 483]);
  expect([480, 483]).toContain(await client.code('GROUP misc.test'));
});
