import { Writable } from 'node:stream';
import { expect, test } from 'vitest';
import { createLogging } from '../../src/telemetry/log.js';

test('a log that is not read holds a bounded backlog, and then says how many lines were lost', () => {
  const messages = [];
  const output = new Writable({
    write(line, _encoding, done) {
      messages.push(JSON.parse(String(line)));
      done();
    },
  });
  const { log, problems } = createLogging({ level: 'info', format: 'json' }, output);
  const text = 'x'.repeat(100_000);
  output.cork();
  for (let count = 0; count < 200; count++) log.info(text);
  expect(output.writableLength).toBeLessThan(9 * 2 ** 20);
  expect(problems).toMatchObject([{ text: expect.stringContaining('standard output is not being read') }]);

  output.uncork();
  const kept = messages.length;
  log.info('next');
  expect(messages.slice(kept)).toMatchObject([{ msg: 'next' }, { level: 'warn', lines: 200 - kept }]);
});
