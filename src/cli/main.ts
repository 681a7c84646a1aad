#!/usr/bin/env node
// SIGHUP ends a process that does not listen for it, and loading takes a while, so this file has no static
// import. The settings are read afterwards, which is all that the signal asks for.
process.on('SIGHUP', () => undefined);
await import('./program.js');
