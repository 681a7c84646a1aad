// Compiles the WebAssembly text. The assembler is an npm package, so the machine needs no compiler.
import { mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

const SOURCE = 'src/protocol/kernels.wat';
const OUTPUT = 'dist/protocol/kernels.wasm';

if (statSync(SOURCE).mtimeMs >= (statSync(OUTPUT, { throwIfNoEntry: false })?.mtimeMs ?? 0)) {
  const { default: loadWabt } = await import('wabt');
  const module = (await loadWabt()).parseWat(SOURCE, readFileSync(SOURCE, 'utf8'));
  module.validate();
  mkdirSync(dirname(OUTPUT), { recursive: true });
  // A half-written file would pass for fresh.
  writeFileSync(`${OUTPUT}.new`, module.toBinary({ write_debug_names: true }).buffer);
  renameSync(`${OUTPUT}.new`, OUTPUT);
}
