/* global document, window */
import { call, Refusal, storedToken } from './api.js';
import { Chart } from './chart.js';
import { showDetails } from './details.js';
import { byId, h, show } from './dom.js';
import { showBackends, showHeader, showTiles, showWorkers } from './overview.js';
import { pill } from './widgets.js';
import { perSecond } from '../wording.js';

const POLL_MS = 1000;
const SESSIONS_MS = 3000;
const TOAST_MS = 8000;

const chart = new Chart();
const view = { status: undefined, before: undefined, sessionList: undefined, expanded: new Set() };
let failure;
let sessionsDue = 0;
let round = 0;
let pollTimer;
let toastTimer;

/** Reads the status now and from then on. A newer call takes over from one that still waits. */
async function poll() {
  const mine = ++round;
  clearTimeout(pollTimer);
  try {
    const status = await call('status');
    const due = status.users !== null && (!view.sessionList || performance.now() >= sessionsDue);
    const sessionList = due && (await call('sessions'));
    if (mine !== round) return;
    if (due) [view.sessionList, sessionsDue] = [sessionList, performance.now() + SESSIONS_MS];
    record(status);
    failure = undefined;
  } catch (error) {
    if (mine !== round) return;
    if (error.status === 401 && storedToken.get()) {
      storedToken.forget();
      toast('The token is no longer accepted.');
      return poll();
    }
    failure = error instanceof Refusal ? error.message : 'The proxy does not answer.';
  }
  if (!document.hidden) pollTimer = setTimeout(poll, POLL_MS);
  render();
}

function record(status) {
  // A reading right after an action is too close to the last one to give a steady rate.
  const spaced = !view.status || Math.abs(status.time - view.status.time) >= POLL_MS / 2;
  if (spaced) view.before = view.status;
  view.status = status;
  const toClients = perSecond(view.before, status, (s) => s.traffic.toClients);
  const fromProviders = perSecond(view.before, status, (s) => s.traffic.fromProviders);
  if (spaced && toClients !== undefined) chart.add({ time: status.time, toClients, fromProviders });
}

function render() {
  const { status, before } = view;
  document.querySelector('main').hidden = !status;
  document.body.classList.toggle('stale', failure !== undefined);
  if (failure) {
    const since = status ? ` These figures are from ${new Date(status.time).toLocaleTimeString()}.` : '';
    show('verdict', pill({ label: 'No answer', tone: 'bad' }));
    show('notices', h('p.reason.bad', `${failure}${since} Trying again…`));
    return;
  }
  if (!status) return;
  show(
    'notices',
    status.warnings.map((warning) => h('p.reason.warn', warning)),
  );
  showHeader(status);
  showTiles(status, before);
  showBackends(status, before);
  showDetails(view);
  showWorkers(status);
  chart.draw();
}

function toast(message) {
  show('toast', message);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => show('toast'), TOAST_MS);
}

/** Rows move while the page is live, so a question names its target before anything is cut off. */
function confirmed(question, consequence, verb) {
  show('question', question);
  show('consequence', consequence);
  show('confirm', verb);
  const dialog = byId('confirm-dialog');
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => resolve(dialog.returnValue === 'yes'), { once: true });
  });
}

async function act(method, path, done) {
  try {
    const { notes = [] } = await call(path, { method });
    toast([done, ...notes].join('\n'));
  } catch (error) {
    toast(error instanceof Refusal ? error.message : 'The proxy did not answer.');
  }
  sessionsDue = 0;
  await poll();
}

const ACTIONS = {
  reload: () => act('POST', 'reload', 'Settings reloaded.'),
  enable: ({ name }) => act('POST', `backends/${encodeURIComponent(name)}/enable`, `${name} is enabled.`),
  async disable({ name }) {
    if (!(await confirmed(`Disable ${name}?`, 'It gets no commands until it is enabled again.', 'Disable')))
      return;
    await act('POST', `backends/${encodeURIComponent(name)}/disable`, `${name} is disabled.`);
  },
  async end({ name, who }) {
    if (!(await confirmed(`End the session of ${who}?`, 'The client may connect again.', 'End session')))
      return;
    await act('DELETE', `sessions/${encodeURIComponent(name)}`, 'Session ended.');
  },
  expand({ name }) {
    if (!view.expanded.delete(name)) view.expanded.add(name);
    render();
  },
  unlock: () => byId('token-dialog').showModal(),
  close: () => byId('token-dialog').close(),
  lock() {
    storedToken.forget();
    return poll();
  },
};

document.addEventListener('click', ({ target }) => {
  const data = target.closest('[data-action]')?.dataset;
  if (data) ACTIONS[data.action]({ ...data });
});

byId('token-form').addEventListener('submit', async (event) => {
  event.preventDefault();
  const token = byId('token').value.trim();
  try {
    await call('status', { token });
  } catch (error) {
    show('token-error', error instanceof Refusal ? error.message : 'The proxy did not answer.');
    return;
  }
  storedToken.set(token);
  byId('token-dialog').close();
  await poll();
});
byId('token-dialog').addEventListener('close', () => {
  byId('token-form').reset();
  show('token-error');
});
byId('filter').addEventListener('input', render);
window.addEventListener('resize', () => chart.draw());
document.addEventListener('visibilitychange', () => document.hidden || poll());
poll();
