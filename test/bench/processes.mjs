import { execFileSync, fork } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';

const TICKS_PER_SECOND = Number(execFileSync('getconf', ['CLK_TCK'], { encoding: 'utf8' }));
const CALL_DEADLINE = 300_000;
const STOP_DEADLINE = 20_000;

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill()));

/** Sees to it that the child ends with the benchmark. */
export function own(child) {
  running.add(child);
  return child.on('exit', () => running.delete(child)).on('error', () => running.delete(child));
}

/** Last started, first stopped. SIGTERM gives a profiled proxy the time to write its profile. */
export async function stopAll() {
  for (const child of [...running].reverse()) {
    if (!running.has(child)) continue;
    const deadline = setTimeout(() => child.kill('SIGKILL'), STOP_DEADLINE);
    await new Promise((resolve) => child.once('exit', resolve).kill());
    clearTimeout(deadline);
  }
}

/** Runs a module that uses `answerCalls`. */
export function startHelper(name) {
  const child = own(fork(new URL(`${name}.mjs`, import.meta.url), { execArgv: [] }));
  const open = new Map();
  let calls = 0;
  const ended = () => new Error(`${name}.mjs ended early`);
  child.on('message', ({ id, result }) => open.get(id)?.resolve(result));
  child.on('exit', () => open.forEach(({ reject }) => reject(ended())));

  function call(method, argument) {
    const id = calls++;
    let deadline;
    return new Promise((resolve, reject) => {
      open.set(id, { resolve, reject });
      deadline = setTimeout(() => reject(new Error(`${name}.mjs did not answer "${method}"`)), CALL_DEADLINE);
      child.send({ id, method, argument }, (error) => error && reject(ended()));
    }).finally(() => {
      clearTimeout(deadline);
      open.delete(id);
    });
  }
  return { pids: [child.pid], call };
}

/** The fields of /proc/PID/stat from the third on; the second may hold spaces. */
function statOf(pid) {
  const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
  return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
}

/** A process and its workers. */
export function familyOf(parent) {
  const children = readdirSync('/proc').filter((name) => {
    try {
      return /^\d+$/.test(name) && Number(statOf(name)[1]) === parent;
    } catch (error) {
      if (existsSync(`/proc/${name}`)) throw error;
      return false;
    }
  });
  return [parent, ...children.map(Number)];
}

/** User and system time of all threads. */
export function cpuSeconds({ pids }) {
  return (
    pids.map(statOf).reduce((sum, stat) => sum + Number(stat[11]) + Number(stat[12]), 0) / TICKS_PER_SECOND
  );
}

export function residentBytes({ pids }) {
  const resident = (pid) => /^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1] * 1024;
  return pids.reduce((sum, pid) => sum + resident(pid), 0);
}
