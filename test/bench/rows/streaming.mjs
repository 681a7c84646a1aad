// Rows on a real line in which somebody is waiting: a player, or a check of a release.
import { median, percentile } from '../measure.mjs';
import { bytesPerSecond } from '../real/network.mjs';
import { lineOf, race, rateOf, usefulSpeed } from '../real/race.mjs';
import { atLeast, atMost, own, ratio } from '../targets.mjs';

const CONNECTIONS = 50;
const AHEAD = 8;

/** Directly, it has to leave `others` of the account's connections to the other program. */
const download = (others) => ({
  kind: 'downloader',
  user: 'downloader',
  background: true,
  clients: CONNECTIONS,
  depth: 2,
  direct: { clients: CONNECTIONS - others },
});

const player = (mbits, priority) => ({
  kind: 'player',
  user: 'player',
  priority,
  clients: AHEAD,
  bitRate: bytesPerSecond(mbits),
});

/** The film's bit rate is `part` of the line's. `first` is the target for its first article. */
async function playBesideDownload(
  bench,
  title,
  { line, threads, seconds = 10, part = 0.4, priority = 'high', first, use },
) {
  const [from, until] = [8000, 8000 + 1000 * seconds * bench.conditions.length];
  const film = { ...player(part * lineOf(bench, line).mbits, priority), from, until };
  const sides = await race(bench, { line, threads, connections: CONNECTIONS, jobs: [download(AHEAD), film] });
  return [
    own(sides, `${title}: share of its bit rate`, 'share', ({ jobs }) => jobs[1].share, atLeast(0.97, 1)),
    own(sides, `${title}: first article`, 'seconds', ({ jobs }) => jobs[1].first / 1000, first),
    ratio(sides, `${title}: use of the line`, 'mbits', (side) => usefulSpeed(side, from, until), use),
  ];
}

export const film = (bench) =>
  playBesideDownload(bench, 'A film beside a download', {
    seconds: 12,
    first: atMost(2, 0.4),
    use: atLeast(0.9, 0.98),
  });

export const equal = (bench) =>
  playBesideDownload(bench, 'A film with no priority set', { part: 0.32, priority: 'normal' });

const variant = (title, changes) => (bench) => playBesideDownload(bench, title, changes);

export const filmBbr = variant('The film with BBR senders', { line: { sender: 'bbr' } });
export const filmFar = variant('The film at 120 ms', { line: { rtt: 120, queue: 200 } });
export const filmSlow = variant('The film on 40 Mbit/s', { line: { mbits: 40 } });
export const filmFast = variant('The film on 250 Mbit/s', { line: { mbits: 250 } });
export const filmWorkers = variant('The film with two workers', { threads: 2 });

export async function seek(bench) {
  const job = { kind: 'seeker', user: 'player', clients: AHEAD, depth: 2, every: 2000, seeks: 7 };
  const sides = await race(bench, { connections: CONNECTIONS, jobs: [job] });
  const first = ({ jobs }) => median(jobs[0].firsts) / 1000;
  return ratio(sides, 'A seek: first article', 'seconds', first, atMost(0.8, 0.4));
}

export async function check(bench) {
  const [from, seconds, clients] = [4000, 12, 10];
  const stats = { kind: 'downloader', user: 'downloader', background: true, verb: 'STAT', clients, from };
  const sides = await race(bench, { connections: CONNECTIONS, seconds, jobs: [download(clients), stats] });
  const rate = (side) => rateOf(side, ({ replies }) => replies[1], from);
  return [
    ratio(sides, 'A check beside a download: STATs a second', 'rate', rate, atLeast(1, 2)),
    ratio(
      sides,
      'A check beside a download: download',
      'mbits',
      (side) => usefulSpeed(side, from),
      atLeast(0.9),
    ),
  ];
}

export async function sweep(bench) {
  const job = { kind: 'downloader', user: 'checker', verb: 'STAT', clients: 10, depth: 100, parts: 30_000 };
  // A packet for each STAT keeps the link and the programs so busy that two sides would compete for two cores.
  const sides = await race(bench, { connections: 10, accounts: [{ lookup: 1 }], jobs: [job], inTurn: true });
  return ratio(sides, '30,000 STATs: time', 'seconds', ({ jobs }) => jobs[0].seconds, atMost(1.15, 1));
}

/** Directly, each program is told which account has what it wants. */
export async function twoReleases(bench) {
  const [connections, half] = [20, 10_000];
  const downloader = {
    kind: 'downloader',
    user: 'downloader',
    background: true,
    clients: connections,
    depth: 2,
  };
  const watcher = player(0.2 * lineOf(bench).mbits, 'high');
  // Each reads articles of its own, so that no answer can be reused.
  const jobs = [
    { ...watcher, release: 0, account: 0, until: half },
    { ...watcher, release: 1, account: 1, from: half, until: 2 * half },
    { ...downloader, release: 2, account: 1, swap: { at: half, release: 3, account: 0 } },
  ];
  const accounts = [
    [1, 2],
    [0, 3],
  ].map((lacks) => ({ lacks, missLookup: 2500 }));
  const sides = await race(bench, { connections, accounts, jobs });

  const films = (side) => side.jobs.slice(0, 2);
  const p90 = (side) =>
    percentile(
      films(side).flatMap(({ waits }) => waits),
      0.9,
    ) / 1000;
  const first = (side) => Math.max(...films(side).map((one) => one.first)) / 1000;
  const speed = (side) => usefulSpeed(side) - rateOf(side, ({ bytes }) => bytes[0] + bytes[1]);
  const title = 'Each account lacks a release';
  return [
    own(sides, `${title}: the player's p90 wait`, 'seconds', p90, atMost(1.5, 0.5)),
    own(sides, `${title}: the player's first article`, 'seconds', first, atMost(1.5, 0.5)),
    ratio(sides, `${title}: download`, 'mbits', speed, atLeast(0.85, 1)),
  ];
}
