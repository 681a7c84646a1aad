import { parentPort } from 'node:worker_threads';
import { ConfigError } from './error.js';
import { loadSettings, type Flags } from './load.js';
import type { Settings } from './settings.js';

// The thread that `loadAside` starts. It answers one message.

export type Answer = { settings: Settings } | { refusal: string };

function answer(flags: Flags): Answer {
  try {
    return { settings: loadSettings({ flags }) };
  } catch (error) {
    if (error instanceof ConfigError) return { refusal: error.message };
    throw error;
  }
}

parentPort?.once('message', (flags: Flags) => parentPort?.postMessage(answer(flags)));
