// Bundles the status page with its chart library, so that it needs no other host. `npm run typecheck` checks
// its types; esbuild only strips them.
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';

const SOURCE = 'src/admin/page';

const licence = readFileSync('node_modules/uplot/LICENSE', 'utf8').trim();
const notice = `/*! Includes uPlot, https://github.com/leeoniya/uPlot\n\n${licence}\n*/`;

await build({
  entryPoints: [`${SOURCE}/main.ts`, ...['css', 'html', 'svg'].map((type) => `${SOURCE}/*.${type}`)],
  outdir: 'dist/admin/page',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2023',
  loader: { '.html': 'copy', '.svg': 'copy' },
  banner: { js: notice },
  logLevel: 'warning',
});
