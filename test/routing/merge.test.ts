import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Block } from '../../src/protocol/block.js';
import { Merge } from '../../src/router/merge.js';

const NUMBERINGS = ['x', 'y', 'z'];
const names = fc.array(fc.string({ unit: fc.constantFrom('a', 'b', '\xe9'), minLength: 1, maxLength: 3 }), {
  maxLength: 30,
});
const orderOf = (group: string) => (group.startsWith('a') ? ['z', 'x'] : NUMBERINGS);

test('each group comes out once, as the first numbering of its order that has it gives it', async () => {
  await fc.assert(
    fc.asyncProperty(fc.tuple(names, names, names), fc.constantFrom(' ', '\t'), async (lists, gap) => {
      const merge = new Merge(orderOf);
      for (const [index, numbering] of NUMBERINGS.entries()) {
        await merge.add(numbering, Block.ofLines(lists[index].map((group) => group + gap + numbering)), true);
      }
      await merge.resolve();
      const lines = (await merge.finish()).toBuffer().toString('latin1').split('\r\n');

      const expected = [...new Set(lists.flat())].flatMap((group) => {
        const home = orderOf(group).find((numbering) => lists[NUMBERINGS.indexOf(numbering)].includes(group));
        return home ? [group + gap + home] : [];
      });
      expect(lines.splice(-2)).toEqual(['.', '']);
      expect(lines.sort()).toEqual(expected.sort());
    }),
    { seed: 6048, numRuns: 300 },
  );
});
