import type { BackendSettings } from '../config/settings.js';
import { Failure, type Reply } from '../protocol/exchange.js';
import { saysMissing } from '../protocol/status-line.js';
import { withoutLogin } from './quote.js';
import type { Step } from './replay.js';

// What a status line means for the job that waits on it. `offered`: the job's article has begun to go out.

export function asksForLogin({ command }: Step, code: number): boolean {
  return code >= 480 && code <= 483 && !command.spec.lineCodes.includes(code);
}

/** `renewed`: a connection that logs in anew will be tried. */
export function loginFailure(renewed: boolean, offered: boolean): Failure {
  const kind = offered ? 'unsure' : renewed ? 'broken' : 'down';
  return new Failure(kind, "The provider does not accept the proxy's login");
}

/** Why the job's own reply, this one or one to come, is not to be relayed. */
export function failureOf({ command, purpose }: Step, code: number, offered: boolean): Failure | undefined {
  if (purpose === 'group' && code !== 211)
    return new Failure('no_group', 'The provider no longer offers the selected group');
  if (purpose === 'current' && code !== 223)
    return new Failure(
      saysMissing(code) ? 'no_current' : 'down',
      'The provider cannot find the current article',
    );
  // A passing fault must not become a rejection, which is for good.
  if (code === 403 && command.spec.role.kind === 'upload' && !offered)
    return new Failure('down', 'The provider cannot take articles now');
  return undefined;
}

/** The reply as the layers in front may see it. */
export function replyOf(
  { command, job, makes }: Step,
  status: { code: number; line: string },
  body: Reply['body'],
  offered: boolean,
  settings: BackendSettings,
): Reply {
  const { code } = status;
  const backend = settings.name;
  // However it is put, a refusal before the article is sent means that another backend may have it.
  if (command.spec.role.kind === 'upload' && !offered && code !== 435 && code !== 436)
    return { code: 440, line: '440 Posting not permitted', body, backend, selection: undefined };
  const mayNameAccount = code >= 400 && !saysMissing(code);
  const line = mayNameAccount ? withoutLogin(status.line, settings, job?.request) : status.line;
  return { code, line, body, backend, selection: code === 211 ? makes : undefined };
}
