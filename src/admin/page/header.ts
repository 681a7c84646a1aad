// The verdict, the warnings, and the token that unlocks actions.
import * as say from '../wording.js';
import { api, explain, storedToken } from './api.js';
import { h, show, typedById } from './dom.js';
import { act, poll, type Part } from './live.js';
import { button, pill } from './widgets.js';

const dialog = typedById('token-dialog', HTMLDialogElement);
const form = typedById('token-form', HTMLFormElement);

export const header: Part = {
  show({ status }) {
    const { version, mode, time, startedAt, clearance, tokenSet, warnings } = status;
    show('about', `${version} · ${mode} · up ${say.duration(time - startedAt)}`);
    show('verdict', pill(say.verdict(status)));
    show(
      'controls',
      clearance === 'token' && [button('reload', 'Reload settings'), button('lock', 'Lock')],
      clearance !== 'token' && tokenSet && button('unlock', 'Enter token'),
      !tokenSet && h('span.muted', 'Set ', h('code', 'admin.token'), ' for actions'),
    );
    show('notices', ...warnings.map((warning) => h('p.reason.warn', warning)));
  },
  actions: {
    reload: () => act('POST', 'reload', 'Settings reloaded.'),
    unlock: () => dialog.showModal(),
    close: () => dialog.close(),
    lock() {
      storedToken.forget();
      return poll();
    },
  },
};

export function showFailure(failure: string, lastHeard: number | undefined): void {
  const since = lastHeard ? ` These figures are from ${new Date(lastHeard).toLocaleTimeString()}.` : '';
  show('verdict', pill({ label: 'No answer', tone: 'bad' }));
  show('notices', h('p.reason.bad', `${failure}${since} Trying again…`));
}

async function unlock(token: string): Promise<void> {
  try {
    await api.status(token);
  } catch (error) {
    return show('token-error', explain(error));
  }
  storedToken.set(token);
  dialog.close();
  await poll();
}

form.addEventListener('submit', (event) => {
  event.preventDefault();
  void unlock(typedById('token', HTMLInputElement).value.trim());
});
dialog.addEventListener('close', () => {
  form.reset();
  show('token-error');
});
