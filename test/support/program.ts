import { spawn, type SpawnOptions } from 'node:child_process';
import { Changes, PATIENCE } from './changes.js';
import { cleanUp } from './cleanup.js';

export interface ProgramOptions extends SpawnOptions {
  /** Its standard input, which is then closed. */
  input?: string;
}

/** A child process in a process group of its own, all of which is killed when the test ends. */
export class Program {
  readonly child;
  readonly changes = new Changes();
  stdout = '';
  stderr = '';
  /** Resolves once it has ended and all its output has been read. */
  readonly exited: Promise<{ code: number | null; signal: string | null }>;
  running = true;

  constructor(command: string, args: string[], { input, ...options }: ProgramOptions = {}) {
    this.child = spawn(command, args, { ...options, stdio: 'pipe', detached: true });
    for (const name of ['stdout', 'stderr'] as const) {
      this.child[name].setEncoding('utf8').on('data', (text) => {
        this[name] += text;
        this.changes.report();
      });
    }
    this.child.on('error', (error) => (this.stderr += `${error.message}\n`));
    // It may end without reading its input.
    this.child.stdin.on('error', () => {}).end(input);
    this.exited = new Promise((resolve) => {
      this.child.on('close', (code, signal) => {
        this.running = false;
        this.changes.report();
        resolve({ code, signal });
      });
    });
    cleanUp(() => this.kill());
  }

  get output() {
    return this.stdout + this.stderr;
  }

  /** To the process alone, not to its children. */
  signal(name: NodeJS.Signals) {
    this.child.kill(name);
  }

  /** Signals the whole group and waits for the end. */
  kill(signal: NodeJS.Signals = 'SIGKILL') {
    try {
      if (this.running && this.child.pid) process.kill(-this.child.pid, signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
    return this.exited;
  }

  /** Resolves to the match in its output. Rejects if it ends first. */
  waitForOutput(pattern: RegExp, patience = PATIENCE) {
    const describe = () =>
      `${pattern} from ${this.child.spawnfile}, which said:\n${this.output.slice(-4000)}`;
    const found = () => {
      const match = pattern.exec(this.output);
      if (!match && !this.running) throw new Error(`It ended before ${describe()}`);
      return match;
    };
    return this.changes.until(found, describe, patience);
  }
}

/** Runs a program to its end and resolves to its standard output. Rejects unless it succeeds. */
export async function run(command: string, args: string[], options: ProgramOptions = {}) {
  const program = new Program(command, args, options);
  const { code, signal } = await program.exited;
  if (code === 0) return program.stdout;
  throw new Error(
    `${[command, ...args].join(' ')} ended with ${code ?? signal}:\n${program.output.slice(-4000)}`,
  );
}
