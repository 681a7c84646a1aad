import { InvalidArgumentError, Option, type Command } from 'commander';
import type { HistoryOptions } from '../admin/terminal/history.js';
import type { Flags } from '../config/load.js';
import { DAYS_KEPT, DEFAULT_DAYS } from '../telemetry/history.js';

export function registerHistory(program: Command): void {
  program
    .command('history')
    .description('show what each backend and user did in the last days')
    .option('--days <count>', `how many, up to ${DAYS_KEPT}`, readDays, DEFAULT_DAYS)
    .option('--user <name>', 'of the users, only this one')
    .option('--daily', 'a line for each day, in place of totals')
    .addOption(new Option('--csv', 'print every day for a spreadsheet').conflicts('json'))
    .option('--json', 'print the history as the HTTP API returns it')
    .action(async (options: HistoryOptions) => {
      const { printHistory } = await import('../admin/terminal/history.js');
      await printHistory(program.opts<Flags>(), options);
    });
}

function readDays(text: string): number {
  const days = Number(text);
  if (Number.isInteger(days) && days >= 1 && days <= DAYS_KEPT) return days;
  throw new InvalidArgumentError(`It must be a whole number from 1 to ${DAYS_KEPT}.`);
}
