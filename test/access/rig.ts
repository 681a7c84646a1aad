import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Access } from '../../src/access/access.js';
import { openLedger } from '../../src/ledger/open.js';
import { Block } from '../../src/protocol/block.js';
import { command } from '../../src/protocol/command.js';
import { reply } from '../../src/protocol/exchange.js';
import { Counters } from '../../src/telemetry/counters.js';
import { createLogging } from '../../src/telemetry/log.js';

// The access layer alone, in front of a function that stands for the layers behind it.

export const HOME = '192.0.2.1';

export const user = (name, rest = {}) => ({
  name,
  secret: { kind: 'plain', value: `${name}-secret` },
  read: '*',
  post: '*',
  ihave: false,
  allow: [],
  deny: [],
  ...rest,
});

export const rule = (match, action, name = 'a rule') => ({
  name,
  match: { headers: {}, caseSensitive: false, ...match },
  action:
    action.kind === 'change' ? { addHeaders: {}, setHeaders: {}, removeHeaders: [], ...action } : action,
});

/** A block that knows whether it was released. */
export class WatchedBlock extends Block {
  released = false;

  constructor(lines) {
    super(Block.ofLines(lines).pieces);
  }

  release() {
    this.released = true;
  }
}

export async function startAccess(settings = {}, answer = () => reply(500, 'Not expected')) {
  const stateDir = mkdtempSync(join(tmpdir(), 'access-'));
  const complete = ({ limits, ...rest }) => ({
    users: [],
    backends: [],
    rules: [],
    access: { allow: [], deny: [] },
    limits: { clients: 1000, loginFailures: 5, loginWindow: 60_000, ...limits },
    stateDir,
    ...rest,
  });
  const logged = [];
  const { log } = createLogging(
    { level: 'info', format: 'json' },
    { write: (line) => logged.push(JSON.parse(line)) },
  );
  const ledger = await openLedger(complete(settings), log);
  onTestFinished(async () => {
    await ledger.close();
    rmSync(stateDir, { recursive: true });
  });

  const counters = new Counters();
  const requests = [];
  const next = async (request) => {
    requests.push(request);
    return answer(request);
  };
  const crossReferences = { correct: (request, dispatch) => dispatch(request) };
  const access = new Access({ settings: complete(settings), next, crossReferences, ledger, counters, log });
  return {
    access,
    counters,
    logged,
    requests,
    sent: () => requests.map((request) => request.command.line),
    reload: (changed) => access.update(complete(changed)),
    login: (name, address = HOME) => access.login(name, `${name}-secret`, address),
  };
}

export const ask = (grant, line, rest = {}) =>
  grant.dispatch({ command: command(line), caller: { user: grant.user }, ...rest });

export const codeOf = (result) => result.refusal?.code ?? 'ok';

export const linesOf = ({ body }) => body.toBuffer().toString('latin1').split('\r\n').slice(0, -2);
