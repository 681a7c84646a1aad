// In a virtual machine, the host may give the cores to other guests. Linux counts that time as "steal".
import { readFileSync } from 'node:fs';

/** The first line of /proc/stat has eight kinds of time for all cores together, and steal is the last. */
function ticks() {
  const times = readFileSync('/proc/stat', 'latin1').split(/\s+/, 9).slice(1).map(Number);
  return { all: times.reduce((sum, time) => sum + time), stolen: times.at(-1) };
}

/** Gives a function that tells the share of the cores' time that has been stolen since. */
export function watchSteal() {
  const before = ticks();
  return () => {
    const { all, stolen } = ticks();
    return (stolen - before.stolen) / Math.max(1, all - before.all);
  };
}

/** A sentence about the rows that lost at least 1%. */
export function stealNote(rows) {
  const disturbed = rows.filter(({ steal }) => steal >= 0.01);
  const shares = disturbed.map(({ name, steal }) => `${name} ${Math.round(100 * steal)}%`);
  return shares.length > 0 && `The host took the cores away for part of the time: ${shares.join(', ')}.`;
}
