/** Answers the calls of `startHelper` in processes.mjs, and ends with the parent. */
export function answerCalls(methods) {
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ id, method, argument }) => {
    process.send({ id, result: await methods[method](argument) });
  });
}
