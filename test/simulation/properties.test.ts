// What must hold for every command, judged from the providers' own logs rather than from the proxy's records.
import { expect, test, vi } from 'vitest';
import { Connection } from '../../src/backend/connection/connection.js';
import { Fetches } from '../../src/fetch/fetches.js';
import { Slab } from '../../src/protocol/slab.js';
import { COMMANDS_PER_RUN, runScenario } from './scenario.js';
import { MINUTE, SECOND, times } from './world.js';

const RUNS = Math.ceil(Number(process.env.SIMULATED_COMMANDS ?? 10_000) / COMMANDS_PER_RUN);
const FIRST_SEED = Number(process.env.SIMULATION_SEED ?? 1);
const DEADLINE = 55 * SECOND;
/** `timeouts.reply`: after this, an attempt is no longer merely slow. */
const SILENCE = 20 * SECOND;

const settlements = vi.spyOn(Fetches.prototype, 'settled');
const handovers = vi.spyOn(Connection.prototype, 'take');
const idOf = ({ line }) => line.split(' ')[1];
/** On the wire a control article looks like a client's, so only the proxy can say what it asked for itself. */
const checksOf = (result, checks) =>
  (checks.get(idOf(result)) ?? []).map(([{ request }]) => request.command.spec);

const isDelivery = ({ result }) => result >= 220 && result <= 223;
const isCopy = ({ verb }) => verb === 'BODY' || verb === 'ARTICLE';
const isBroken = ({ fault }) => Boolean(fault?.line ?? fault?.then ?? fault?.cut !== undefined);
const isMetered = ({ fill_only, quota }) => Boolean(fill_only ?? quota);

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return groups;
}

/** The commands for the result's id that a provider got before the result ended, or until another moment. */
function logFor(one, result, until = result.endedAt) {
  return (one.logById.get(idOf(result)) ?? []).filter(({ at }) => at <= until);
}

/** Its connection was lost, or put out of step by the provider, so the copy may never have been read. */
function wasLost({ connection, endedAt }, one) {
  const nearby = one.log.filter(
    (entry) => entry.connection === connection && Math.abs(entry.at - endedAt) < SECOND,
  );
  return connection.socket.dead || connection.lostBytes || nearby.some(isBroken);
}

/** It would have waited for another client to read a slow reply, so it is sent elsewhere unless it is paid for. */
function isBehindStream({ connection, cameAt }, { log }) {
  return log.some(
    (other) =>
      other.connection === connection &&
      other.fault?.speed &&
      other.cameAt < cameAt &&
      other.endedAt > cameAt - SECOND,
  );
}

/** Each is given a command's result, the run, and how many commands asked for its id. */
const PROPERTIES = {
  'is answered once'({ stopwatch }, { answers }) {
    return answers.get(stopwatch)?.length === 1;
  },

  'is answered by its deadline'({ code, backend, took, stopwatch, turnAt }, { config }) {
    const answeredAt = stopwatch.startedAt + took;
    const own = stopwatch.deadline(DEADLINE);
    // Time under the speed limit is left out, and only the proxy knows how much that was.
    const latest = config.limits ? Math.max(turnAt + DEADLINE, own) : turnAt + DEADLINE;
    // A reply that is arriving may be kept until its client has read those ahead of it.
    const hasBegun = code < 400 || (code === 400 && backend !== undefined);
    return answeredAt <= (hasBegun ? latest : Math.min(latest, Math.max(own, turnAt)));
  },

  'gets its own article, whole'(result, { world, bodyOf }) {
    if (result.code !== 222) return true;
    const one = world.providers.find(({ name }) => name === result.backend);
    if (!bodyOf) return result.start.startsWith(idOf(result)) && result.length === one.size;
    return logFor(one, result).some(({ fault }) => result.start === `${fault?.body?.latin1Slice()}.\r\n`);
  },

  'gets a sound copy if one has come, and no bad one as sound'(result, { world, bodyOf }, askers) {
    if (result.code !== 222 || !bodyOf) return true;
    const sound = bodyOf(idOf(result));
    if (result.start.startsWith(sound.latin1Slice())) return true;
    const hasCome = (one) =>
      logFor(one, result).some(
        (entry) =>
          entry.result === 222 &&
          entry.endedAt < result.endedAt &&
          entry.fault.body === sound &&
          !wasLost(entry, one),
      );
    return result.content !== 'yenc' && (askers > 1 || !world.providers.some(hasCome));
  },

  'stays within the budget of attempts'(result, { world, checks }, askers) {
    const sent = world.providers.flatMap((one) => logFor(one, result, Infinity));
    return sent.length <= askers * (10 + world.providers.length) + checksOf(result, checks).length;
  },

  'gets 430 only on the evidence of every required provider'(result, { entries }) {
    if (result.code !== 430) return true;
    const hasSpoken = ([one]) => {
      if (logFor(one, result).some((entry) => entry.result === 430)) return true;
      const failures = logFor(one, result).filter((entry) => isBroken(entry) || entry.fault?.delay);
      const isMeanwhile = (entry) => entry.at > failures[0].at && entry.endedAt <= result.endedAt;
      return failures.length >= 2 && one.log.some((entry) => isDelivery(entry) && isMeanwhile(entry));
    };
    return entries.filter(([, { optional }]) => !optional).every(hasSpoken);
  },

  'goes to a block account only for a gap'(result, { entries, world, bodyOf }, askers) {
    const spent = entries
      .filter(([, settings]) => settings.fill_only)
      .flatMap(([one]) => logFor(one, result).filter(({ verb }) => verb !== 'STAT'));
    const others = entries
      .filter(([, settings]) => !settings.fill_only)
      .flatMap(([one]) => logFor(one, result));
    const isGap = (entry) =>
      entry.result === 430 ||
      isBroken(entry) ||
      entry.fault?.delay >= SILENCE ||
      entry.connection.socket.dead ||
      (bodyOf && entry.fault?.body !== bodyOf(entry.id));
    const hasGap = ({ at }) => others.some((entry) => entry.at <= at && isGap(entry));
    // Silence on a dead connection cannot be told from a provider that hangs on this article.
    return askers > 1 || world.line.lost.includes(result.line) || spent.every(hasGap);
  },

  'is paid for once, and once more each time that it served as a control'(
    result,
    { entries, checks },
    askers,
  ) {
    const paidAt = ([one]) =>
      logFor(one, result, Infinity).filter(
        (entry) => isDelivery(entry) && isCopy(entry) && !wasLost(entry, one),
      );
    const metered = entries.filter(([, settings]) => isMetered(settings));
    return metered.every(
      (entry) => paidAt(entry).length <= askers + checksOf(result, checks).filter(isCopy).length,
    );
  },

  'is not hedged with hedge: 0, nor to an account that is paid for'(
    result,
    { entries, config, checks, hedges },
    askers,
  ) {
    if (askers > 1 || checksOf(result, checks).some(isCopy)) return true;
    const copiesAt = (one) => logFor(one, result, Infinity).filter(isCopy);
    const mayBeHedgedTo = ([, settings]) => config.hedge !== 0 && !isMetered(settings);
    // A hedge that is allowed may reach its provider first, while the first attempt waits behind another command.
    const tookHedge = (entry) =>
      mayBeHedgedTo(entry) &&
      hedges.get(idOf(result))?.some(([{ backend }]) => backend.settings.name === entry[0].name);
    const slow = entries
      .filter((entry) => !tookHedge(entry))
      .flatMap(([one]) =>
        copiesAt(one).filter(
          (entry) =>
            (isDelivery(entry) || entry.result === 430) &&
            !wasLost(entry, one) &&
            !isBehindStream(entry, one),
        ),
      );
    const isBeside = ({ cameAt }, { roundTrip }) =>
      slow.some(
        (other) =>
          other.cameAt < cameAt &&
          cameAt < Math.min(other.endedAt, other.cameAt + SILENCE - roundTrip - SECOND),
      );
    return entries
      .filter((entry) => !mayBeHedgedTo(entry))
      .every(([one]) => !copiesAt(one).some((entry) => isBeside(entry, one)));
  },
};

test.each(times(RUNS, (at) => FIRST_SEED + at))('every command of seed %i keeps the rules', async (seed) => {
  vi.clearAllMocks();
  const slabs = Slab.usage.used;
  const run = await runScenario(seed, RUNS === 1 ? 'debug' : 'info');
  const { world, results, excess } = run;
  run.answers = groupBy(settlements.mock.calls, ([, { stopwatch }]) => stopwatch);
  for (const one of world.providers) one.logById = groupBy(one.log, ({ id }) => id);
  const sentAs = (kind) =>
    groupBy(
      handovers.mock.calls.filter(([{ reason }]) => reason === kind),
      ([{ request }]) => request.command.id,
    );
  [run.checks, run.hedges] = [sentAs('check'), sentAs('hedge')];
  const asking = groupBy(results, idOf);
  expect(results).toHaveLength(COMMANDS_PER_RUN);

  const broken = results.flatMap((result) => {
    const askers = asking.get(idOf(result)).length;
    return Object.entries(PROPERTIES)
      .filter(([, holds]) => !holds(result, run, askers))
      .map(([name]) => `Not true: ${result.line} ${name}. ${storyOf(result, run)}`);
  });
  expect(broken.slice(0, 3)).toEqual([]);
  expect(excess).toEqual([]);
  const needless = handovers.mock.calls.filter(([{ caller }, now]) => caller.leftAt < now);
  expect(
    needless.map(([{ request }]) => request.command.line),
    'sent for clients that had left',
  ).toEqual([]);

  for (const one of world.providers) one.mend();
  // A LIST in search of a control article may be waited for as long as timeouts.search.
  await world.run(3 * MINUTE);
  const { fetches, backends, line } = world.core;
  const underWay = backends.all
    .map((backend) => backend.snapshot())
    .map(({ queued, inFlight }) => queued + inFlight);
  expect([fetches.size, line.snapshot().inFlight, Math.max(...underWay)]).toEqual([0, 0, 0]);
  await world.stop();
  await world.run(MINUTE);
  const sockets = world.providers.reduce((sum, { connections }) => sum + connections.size, 0);
  expect({ sockets, timers: world.clock.pending, slabs: Slab.usage.used }).toEqual({
    sockets: 0,
    timers: 0,
    slabs,
  });
});

/** A run of a single seed also has the proxy's own account of the command. */
function storyOf(result, { entries, world }) {
  const told = world.logs
    .find(({ command }) => command?.endsWith(idOf(result)))
    .map(({ attempts }) => attempts);
  const sent = entries.map(([one, settings]) => {
    const log = logFor(one, result, Infinity).map(
      ({ verb, cameAt, at, fault, result: code }) =>
        `${verb} came at ${cameAt}, begun at ${at} ${JSON.stringify({ ...fault, body: fault?.body?.length })} ${code ?? ''}`,
    );
    return `${one.name} ${JSON.stringify({ ...settings, roundTrip: one.roundTrip })}: ${log.join(', ')}`;
  });
  const { code, kind = '', took, stopwatch, turnAt } = result;
  return `Asked at ${stopwatch.startedAt}, next at ${turnAt}, left at ${result.session.leftAt}, ${code} ${kind} after ${took}. ${[...sent, ...told].join('; ')}`;
}
