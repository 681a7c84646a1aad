import type { Status } from '../api-schema.js';
import * as say from '../wording.js';
import { byId, h, show } from './dom.js';
import type { Part } from './live.js';
import { table, type Column } from './widgets.js';

const COLUMNS: Column<Status['workers'][number]>[] = [
  ['Worker', 'name', (worker) => `Worker ${worker.id}`],
  ['Sessions', 'number', (worker) => say.number(worker.sessions)],
  ['Memory', 'number', (worker) => say.bytes(worker.residentBytes)],
  ['CPU time', 'number', (worker) => say.duration(worker.cpuSeconds * 1000)],
];

export const workers: Part = {
  show({ status }) {
    byId('workers').hidden = status.workers.length === 0;
    show('workers', h('div.heading', h('h2', 'Workers')), table(COLUMNS, status.workers));
  },
};
