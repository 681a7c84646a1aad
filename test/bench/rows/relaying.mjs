import { cpuPerGB, median, perSecond } from '../measure.mjs';
import { direct, startHaproxy, startProvider, startProxy } from '../peers.mjs';
import { atLeast, atMost, number } from '../targets.mjs';

const ARTICLE = 750_000;

async function againstHaproxy(bench, provider, plan) {
  const peers = [
    direct(provider),
    await startHaproxy(provider),
    await startProxy(provider, { connections: 8 }),
  ];
  const turns = peers.map((peer) => bench.steady(peer, [plan], 2.5));
  const [, haproxy, proxy] = await bench.inTurn(5, turns);
  return { haproxy, proxy };
}

/** 8 clients that don't pipeline, over 8 connections. Clients speak plain NNTP to either relay. */
async function cpu(bench, tls, target) {
  const runs = await againstHaproxy(bench, await startProvider({ tls }), { clients: 8, size: ARTICLE });
  const [proxy, haproxy] = [runs.proxy, runs.haproxy].map(cpuPerGB);
  return {
    measure: `CPU per GB, ${tls ? 'TLS' : 'plain'} provider, against HAProxy`,
    figures: `${number(proxy)} s against ${number(haproxy)} s`,
    value: proxy / haproxy,
    target,
  };
}

export const cpuTls = (bench) => cpu(bench, true, atMost(1.25, 1));
export const cpuPlain = (bench) => cpu(bench, false, atMost(1.6, 1));

export async function stat(bench) {
  const runs = await againstHaproxy(bench, await startProvider(), { clients: 64, request: 'stat' });
  const [proxy, haproxy] = [runs.proxy, runs.haproxy].map((all) => {
    const micros = median(all.map(({ cpu, replies }) => (1e6 * cpu) / replies));
    return { rate: perSecond(all), text: `${number(perSecond(all))} (${number(micros)} µs of CPU each)` };
  });
  return {
    measure: 'STAT a second, 64 clients over 8 connections, against HAProxy with 64',
    figures: `${proxy.text} against ${haproxy.text}`,
    value: proxy.rate / haproxy.rate,
    target: atLeast(1, 2),
  };
}

export async function workers(bench) {
  const provider = await startProvider({ tls: true });
  const peers = [
    direct(provider),
    await startProxy(provider, { connections: 8, name: '1 worker' }),
    await startProxy(provider, { connections: 8, name: '2 workers', threads: 2 }),
  ];
  const turns = peers.map((peer) => bench.steady(peer, [{ clients: 16, size: ARTICLE }], 2.5));
  const [, one, two] = await bench.inTurn(3, turns);
  const describe = (runs) => `${number(perSecond(runs))} (${number(cpuPerGB(runs))} s of CPU per GB)`;
  return {
    measure: 'Articles a second, TLS provider, 16 clients over 8 connections, 2 workers against 1',
    figures: `${describe(two)} against ${describe(one)}`,
    value: perSecond(two) / perSecond(one),
  };
}
