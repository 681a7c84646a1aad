import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WATCH_EVERY } from '../../src/cache/followers.js';
import { Failure } from '../../src/protocol/exchange.js';
import { Slab } from '../../src/protocol/slab.js';
import { ARTICLE, BODY, found, HEAD, MISSING, rig } from './rig.js';

const TEXTS = { ARTICLE, HEAD: `${HEAD}.\r\n`, BODY: `${BODY}.\r\n` };

test('simultaneous requests for one id cost one fetch, and a later one costs another', async () => {
  const { ask, asked, counts } = rig();
  const replies = Promise.all([1, 2, 3].map(() => ask('ARTICLE <a@x>')));
  asked[0].resolve(found(asked[0].request));
  expect((await replies).map(({ text }) => text)).toEqual([ARTICLE, ARTICLE, ARTICLE]);
  expect([asked.length, counts.shared]).toEqual([1, 2]);
  void ask('ARTICLE <a@x>');
  expect(asked).toHaveLength(2);
});

test('HEAD and BODY join an ARTICLE on its way', async () => {
  const { ask, asked } = rig();
  const replies = Promise.all(['ARTICLE', 'HEAD', 'BODY'].map((verb) => ask(`${verb} <a@x>`)));
  asked[0].resolve(found(asked[0].request));
  expect(await replies).toEqual([
    { code: 220, line: '220 0 <a@x>', text: TEXTS.ARTICLE },
    { code: 221, line: '221 0 <a@x>', text: TEXTS.HEAD },
    { code: 222, line: '222 0 <a@x>', text: TEXTS.BODY },
  ]);
  expect(asked).toHaveLength(1);
});

test('another id, reach or part, a number and STAT each get a fetch of their own', () => {
  const { ask, asked } = rig();
  const lines = ['BODY <a@x>', 'BODY <A@x>', 'ARTICLE <a@x>', 'BODY 1', 'BODY 1', 'STAT <a@x>', 'STAT <a@x>'];
  for (const line of lines) void ask(line);
  void ask('BODY <a@x>', 'other');
  expect(asked.map(({ line }) => line)).toEqual([...lines, 'BODY <a@x>']);
});

test('a missing ARTICLE answers its like, but not a HEAD that joined it', async () => {
  const { ask, asked } = rig();
  const replies = Promise.all(['ARTICLE', 'ARTICLE', 'HEAD'].map((verb) => ask(`${verb} <a@x>`)));
  asked[0].resolve(MISSING);
  await nextTurn();
  asked[1].resolve(found(asked[1].request, TEXTS.HEAD));
  expect((await replies).map(({ code }) => code)).toEqual([430, 430, 221]);
});

test.each(['cancelled', 'limit'])(
  'after a leader fails with %s, the others share a new fetch',
  async (kind) => {
    const { ask, asked } = rig();
    const replies = Promise.allSettled([1, 2, 3].map(() => ask('ARTICLE <a@x>')));
    asked[0].reject(new Failure(kind, 'Not for you'));
    await nextTurn();
    asked[1].resolve(found(asked[1].request));
    expect((await replies).map((reply) => reply.value?.text)).toEqual([undefined, ARTICLE, ARTICLE]);
    expect(asked).toHaveLength(2);
  },
);

test('a failure of the providers reaches everyone, and is not remembered', async () => {
  const { ask, asked } = rig();
  const replies = Promise.allSettled([1, 2].map(() => ask('BODY <a@x>')));
  asked[0].reject(new Failure('down', 'No provider'));
  expect((await replies).map(({ reason }) => reason.kind)).toEqual(['down', 'down']);
  void ask('BODY <a@x>');
  expect(asked).toHaveLength(2);
});

test.each(['BODY <a@x>', 'LIST'])(
  '%s: when the leader has waited too long, each gets one wait of its own',
  async (line) => {
    const { ask, asked } = rig();
    const replies = Promise.allSettled([1, 2, 3].map(() => ask(line)));
    asked[0].reject(new Failure('busy', 'No connection came free'));
    await nextTurn();
    asked[1].reject(new Failure('busy', 'No connection came free'));
    asked[2].resolve(found(asked[2].request));
    expect((await replies).map((reply) => reply.value?.text)).toEqual([undefined, undefined, ARTICLE]);
  },
);

test.each(['BODY <a@x>', 'LIST'])(
  '%s: a leader that stops reading does not hold up the others',
  async (line) => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const stuck = new Set();
    const { ask, asked } = rig({}, { admits: (caller) => !stuck.has(caller) });
    const [leader, ...others] = [1, 2, 3].map(() => ask(line));
    vi.advanceTimersByTime(10 * WATCH_EVERY);
    expect(asked).toHaveLength(1);
    stuck.add(asked[0].request.caller);
    vi.advanceTimersByTime(WATCH_EVERY);
    asked[1].resolve(found(asked[1].request));
    expect((await Promise.all(others)).map(({ text }) => text)).toEqual([ARTICLE, ARTICLE]);
    asked[0].resolve(found(asked[0].request));
    expect([(await leader).text, asked.length]).toEqual([ARTICLE, 2]);
  },
);

test('when the leader gets a stream, the others fetch for themselves, all at once', async () => {
  const { send, asked, cache } = rig({ memory: 1e6 });
  const replies = Promise.all(['ARTICLE', 'ARTICLE', 'BODY'].map((verb) => send(`${verb} <a@x>`)));
  const streams = [220, 220, 222].map((code) => ({ code, line: '', backend: 'main', body: { read() {} } }));
  asked[0].resolve(streams[0]);
  await nextTurn();
  asked[1].resolve(streams[1]);
  asked[2].resolve(streams[2]);
  (await replies).forEach((reply, index) => expect(reply).toBe(streams[index]));
  expect(cache.snapshot().memoryEntries).toBe(0);
});

test("STAT is handed the router's own promise", () => {
  const { send, asked } = rig({ memory: 1e6 });
  expect(send('STAT <a@x>')).toBe(asked[0].promise);
});

test('in any order of events, each request gets its own bytes and every block is released once', async () => {
  const request = fc.record({
    verb: fc.constantFrom('ARTICLE', 'HEAD', 'BODY'),
    id: fc.constantFrom('<a@x>', '<b@x>'),
    user: fc.constantFrom('main', 'main,block'),
  });
  const outcome = fc.record({
    pick: fc.nat(),
    how: fc.constantFrom('found', 'missing', 'cancelled', 'down'),
  });
  const events = fc.array(fc.oneof(request, request, outcome, fc.constant('reload')), { size: 'medium' });
  const textOf = (verb, id) => TEXTS[verb].replaceAll(/test|first/g, id);

  const property = fc.asyncProperty(events, fc.constantFrom(0, 1300), async (steps, memory) => {
    const { ask, asked, cache, settings } = rig({ memory });
    const used = Slab.usage.used;
    const replies = [];
    async function settle(pick, how) {
      const [entry] = asked.splice(pick % asked.length, 1);
      const { spec, id } = entry.request.command;
      if (how === 'found') entry.resolve(found(entry.request, textOf(spec.verb, id)));
      else if (how === 'missing') entry.resolve(MISSING);
      else entry.reject(new Failure(how, how));
      await nextTurn();
    }
    for (const step of steps) {
      if (step === 'reload') cache.update(settings);
      else if (step.verb) {
        const reply = ask(`${step.verb} ${step.id}`, step.user).catch((error) => ({ error }));
        replies.push(reply.then((result) => ({ ...result, expected: textOf(step.verb, step.id) })));
      } else if (asked.length > 0) await settle(step.pick, step.how);
    }
    while (asked.length > 0) await settle(0, 'found');
    for (const { error, code, text, expected } of await Promise.all(replies)) {
      if (error) expect(error).toBeInstanceOf(Failure);
      else if (code !== 430) expect(text).toBe(expected);
    }
    expect(Slab.usage.used).toBe(used);
  });
  await fc.assert(property, { seed: 6, numRuns: 150 });
});
