// The parts of the page that name users and addresses.
import { byId, h, show } from './dom.js';
import { button, empty, quotaBar, table } from './widgets.js';
import * as say from '../wording.js';

const FIRST_ROWS = 8;

/** `expanded` holds the names of the lists that are shown in full. */
export function showDetails({ status, before, sessionList, expanded }) {
  const locked = status.users === null;
  byId('locked').hidden = !locked;
  byId('details').hidden = locked;
  if (locked) {
    for (const id of ['users', 'sessions', 'problems']) show(id);
    const how = status.tokenSet
      ? button('unlock', 'Enter token')
      : h('p.muted', 'None is set: add admin.token.');
    show('locked', h('p', 'Users, sessions and recent problems need the admin token.'), how);
    return;
  }

  const list = (id, rows, render, none) => {
    const all = expanded.has(id);
    const toggle = button('expand', all ? 'Show fewer' : `Show all ${say.number(rows.length)}`, {
      'data-name': id,
    });
    return [
      rows.length > 0 ? render(all ? rows : rows.slice(0, FIRST_ROWS)) : empty(none),
      rows.length > FIRST_ROWS && h('div.more', toggle),
    ];
  };

  const users = status.users.toSorted((a, b) => Math.sign(b.sessions) - Math.sign(a.sessions));
  show(
    'users',
    list('users', users, (rows) => userTable(rows, status, before), 'No users are configured.'),
  );

  const filter = byId('filter').value.trim().toLowerCase();
  const sessions = sessionList.sessions.filter(({ user, address, group }) =>
    [user, address, group].some((field) => field?.toLowerCase().includes(filter)),
  );
  const none = filter ? 'No session matches.' : 'No client is connected.';
  show(
    'sessions',
    list('sessions', sessions, (rows) => sessionTable(rows, status), none),
    sessionList.truncated &&
      empty(
        `Only the first ${say.number(sessionList.sessions.length)} of ${say.number(status.sessions)} are loaded.`,
      ),
  );

  show('problems', list('problems', status.problems.toReversed(), problemList, 'No warnings or errors.'));
}

function userTable(users, status, before) {
  const speed = ({ name }) => {
    const value = say.perSecond(
      before,
      status,
      (s) => s.users?.find((user) => user.name === name)?.bytesSent,
    );
    return value === undefined || !before.users ? '–' : say.rate(value);
  };
  return table(
    [
      ['User', 'name', (user) => user.name],
      ['Sessions', 'number', say.sessionCount],
      ['Speed', 'number', speed],
      ['Commands', 'number', (user) => say.number(user.commands)],
      ['Posts', 'number', (user) => say.number(user.posts)],
      ['Used', 'usage', (user) => [say.usage(user.usage), quotaBar(user.usage)]],
    ],
    users,
  );
}

function sessionTable(sessions, { time, clearance }) {
  const tags = ({ tls, compressed }) => [tls && h('span.tag', 'TLS'), compressed && h('span.tag', 'deflate')];
  const end = ({ id, user, address }) => {
    const who = `${user ?? 'a client'} at ${address}`;
    return button('end', 'End', {
      'data-name': id,
      'data-who': who,
      'aria-label': `End the session of ${who}`,
    });
  };
  return table(
    [
      ['User', 'name', (session) => session.user ?? h('span.muted', 'not logged in')],
      ['Address', 'words', (session) => [session.address, tags(session)]],
      ['Group', 'words', (session) => session.group],
      ['Age', 'number', (session) => say.duration(time - session.startedAt)],
      ['Commands', 'number', (session) => say.number(session.commands)],
      ['Sent', 'number', (session) => say.bytes(session.bytesSent)],
      ...(clearance === 'token' ? [['', 'action', end]] : []),
    ],
    sessions,
  );
}

function problemList(problems) {
  return h(
    'ol.problems',
    problems.map(({ time, level, text }) => {
      const when = new Date(time);
      const today = when.toDateString() === new Date().toDateString();
      return h(
        'li',
        h(
          'time.muted',
          { datetime: when.toISOString() },
          today ? when.toLocaleTimeString() : when.toLocaleString(),
        ),
        level === 'error' ? h('b.bad', 'Error') : h('b.warn', 'Warning'),
        h('code', text),
      );
    }),
  );
}
