// Large settings: what ten times as many cost, and how long their work keeps another client waiting.
import { spamPhrase } from '../content.mjs';
import { median } from '../measure.mjs';
import { direct, startProvider, startProxy } from '../peers.mjs';
import { against, atMost, number, quantity } from '../targets.mjs';

const BYSTANDER = { user: 'reader', clients: 1, request: 'stat', pause: 3, timed: true, bystander: true };
const numbered = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/**
 * A proxy for each of two `counts`, with `options(count)`, and `turn(proxy)` on each. There is no warm-up, since
 * a stall on the first use is a stall too.
 */
async function withBystander(bench, provider, { what, noun, counts, options, turn, growth }) {
  const sides = [];
  for (const count of counts) {
    const name = `nntp-proxy, ${number(count)} ${noun}`;
    const proxy = await startProxy(provider, { connections: 8, name, ...options(count) });
    sides.push({ count, turn: turn(proxy), runs: [] });
  }
  for (let round = 0; round < (bench.quick ? 1 : 3); round++) {
    for (const side of sides) side.runs.push(await side.turn());
  }
  const [few, many] = sides.map(({ runs }) => median(runs.map(({ seconds }) => seconds)));
  return [
    {
      measure: `${what}: time with ${number(counts[1])} ${noun}, against ${number(counts[0])}`,
      ...against(many, few, 'seconds'),
      target: atMost(growth),
    },
    ...sides.map(({ count, runs }) => {
      const waits = runs.flatMap((run) => run.waits[0]);
      return {
        measure: `${what}: another client's longest wait, ${number(count)} ${noun}`,
        figures: `${quantity(median(waits), 'milliseconds')} usually, of ${waits.length} waits`,
        value: waits.reduce((longest, wait) => Math.max(longest, wait)),
        target: atMost(100, undefined, 'milliseconds'),
      };
    }),
  ];
}

/** The listing is most of the input, so ten times the routes may not even double the time. */
export async function routes(bench) {
  const groups = 100_000;
  const provider = await startProvider({ groups, accounts: [{}, {}] });
  const plan = { clients: 1, request: 'list', groups, count: 1 };
  await bench.baseline(direct(provider), [plan]);
  const route = (index) => ({
    groups: `alt.bench.topic${index}.*`,
    backends: index % 2 === 0 ? ['provider0'] : ['provider0', 'provider1'],
  });
  return withBystander(bench, provider, {
    what: `LIST of ${number(groups)} groups`,
    noun: 'routes',
    counts: [100, 1000],
    options: (count) => ({ settings: { routes: numbered(count, route) } }),
    turn: (proxy) => bench.whole(proxy, [BYSTANDER, plan]),
    growth: 2,
  });
}

export async function rules(bench) {
  const provider = await startProvider();
  const plan = { clients: 1, selects: true, request: 'over', lines: 5000, count: 1 };
  await bench.baseline(direct(provider), [plan]);
  const rule = (index) => ({ match: { headers: { Subject: `*${spamPhrase(index + 1)}*` } }, hide: true });
  return withBystander(bench, provider, {
    what: `OVER of ${number(plan.lines)} lines`,
    noun: 'hide rules',
    counts: [100, 1000],
    options: (count) => ({ settings: { rules: numbered(count, rule) } }),
    turn: (proxy) => bench.whole(proxy, [BYSTANDER, { ...plan, hidden: true }]),
    growth: 2,
  });
}

export async function users(bench) {
  const user = (index) => ({ name: index === 0 ? BYSTANDER.user : `user${index}` });
  return withBystander(bench, await startProvider(), {
    what: 'A reload',
    noun: 'users',
    counts: [1000, 10_000],
    options: (count) => ({ users: numbered(count, user) }),
    turn: (proxy) => bench.during(proxy, [BYSTANDER], proxy.reload),
    growth: 10,
  });
}
