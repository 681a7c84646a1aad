import { expect, onTestFinished, test, vi } from 'vitest';
import { Rule } from '../../src/access/rule.js';
import { Block } from '../../src/protocol/block.js';
import { reply } from '../../src/protocol/exchange.js';
import { Wildmat } from '../../src/protocol/wildmat.js';
import { proxyFor } from '../routing/rig.js';
import { startProvider } from '../support/provider.js';
import { ask, linesOf, rule, startAccess, user } from './rig.js';

const thousand = <T>(make: (index: number) => T) => Array.from({ length: 1000 }, (_, index) => make(index));

function watch(prototype: { matches: (...args: never[]) => boolean }) {
  const spy = vi.spyOn(prototype, 'matches');
  onTestFinished(() => spy.mockRestore());
  return spy.mock;
}

test('an overview line meets only the hide rules that could match it', async () => {
  const rules = thousand((index) =>
    rule({ groups: 'alt.*', headers: { Subject: `*späm ${index}!*` } }, { kind: 'hide' }),
  );
  const subjects = ['Hello', '=?utf-8?q?SP=C3=84M_7!?=', 'Re: sp\xe4m 999!', 'sp\xe4m 1000!'];
  const lines = thousand((index) => `${index}\t${subjects[index % 4]}\t\t\t\t\t1\t1\tXref: s alt.a:1`);
  const overview = () => reply(224, 'Overview', Block.ofLines(lines));
  const { login } = await startAccess({ users: [user('alice')], rules }, overview);
  const tried = watch(Rule.prototype);
  const shown = linesOf(await ask(await login('alice'), 'OVER 1-'));
  expect(shown).toEqual(lines.filter((_, index) => index % 4 === 0 || index % 4 === 3));
  expect(tried.calls).toHaveLength(500);
});

test('a listed group meets only the routes that could match it, and takes the first that does', async () => {
  const [a, b] = [await startProvider({ name: 'a' }), await startProvider({ name: 'b' })];
  const groups = thousand((index) => `g${index}.talk`);
  for (const group of groups) {
    a.addGroup(group);
    b.addGroup(group, 0, { status: 'n' });
  }
  const routes = thousand((index) => ({ groups: `g${index}.*`, backends: [index % 2 ? 'a' : 'b'] }));
  const { client } = await proxyFor([a, b], { routes: [{ groups: '*g1.ta?k', backends: ['b'] }, ...routes] });
  const tried = watch(Wildmat.prototype);
  const listed = (await client.command('LIST')).block.toString();
  const fromB = groups.filter((_, index) => index === 1 || index % 2 === 0);
  expect(listed.match(/^\S+(?=.* n\r)/gm)).toEqual(fromB);
  expect(listed.match(/\n/g)).toHaveLength(1000);
  expect(tried.calls.length).toBeLessThan(10_000);
});
