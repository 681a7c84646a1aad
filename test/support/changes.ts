/** Shorter than a test's own limit, so that the failure says what was awaited. */
export const PATIENCE = 25_000;

/** Lets a test wait for a condition that is checked again whenever its owner reports a change. */
export class Changes {
  readonly #checks = new Set<() => void>();

  report() {
    for (const check of this.#checks) check();
  }

  /** Resolves to the first truthy result. Rejects if `condition` throws, or after `patience` ms. */
  until<T>(condition: () => T, describe = () => String(condition), patience = PATIENCE) {
    return new Promise<NonNullable<T>>((resolve, reject) => {
      const giveUp = () => settle(() => reject(new Error(`Waited ${patience} ms for ${describe()}`)));
      const timer = patience === Infinity ? undefined : setTimeout(giveUp, patience).unref();
      const settle = (finish: () => void) => {
        clearTimeout(timer);
        this.#checks.delete(check);
        finish();
      };
      const check = () => {
        try {
          const result = condition();
          if (result) settle(() => resolve(result));
        } catch (error) {
          settle(() => reject(error));
        }
      };
      this.#checks.add(check);
      check();
    });
  }
}
