import type { Command } from 'commander';
import type { Flags } from '../config/load.js';

export function registerStatus(program: Command): void {
  program
    .command('status')
    .description('show the backends, users and sessions of a running proxy')
    .option('--json', 'print the status as the HTTP API returns it')
    .action(async (_options: unknown, command: Command) => {
      const { printStatus } = await import('../admin/terminal/print.js');
      const { json, ...flags } = command.optsWithGlobals<Flags & { json?: boolean }>();
      await printStatus(flags, json === true);
    });
}
