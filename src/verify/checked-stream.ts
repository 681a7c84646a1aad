import type { Block, BlockStream } from '../protocol/block.js';
import type { Finding, Scan } from './scan.js';

/** The same stream, checked as it passes. Nothing is reported of one that breaks or is given up. */
export function checkedStream(
  stream: BlockStream,
  scan: Scan,
  report: (found: Finding) => void,
): BlockStream {
  let ended = false;
  return {
    async read(wanted?: number): Promise<Block | undefined> {
      const part = await stream.read(wanted);
      if (part) scan.push(part.pieces);
      else if (!ended) report(scan.finish());
      ended = !part;
      return part;
    },
    release: () => stream.release(),
  };
}
