/**
 * `node:http`, for use in place of an import. Importing reads every export, and on Node 22 reading `WebSocket`
 * ends a process that has no WebAssembly, as under `--jitless` or a low `ulimit -v`.
 */
export const http = process.getBuiltinModule('node:http');
