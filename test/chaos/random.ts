/** A seeded generator (xorshift). Each actor has its own, so that timing does not change what it draws. */
export function createRandom(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  const next = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  const below = (limit: number) => Math.floor(next() * limit);
  return {
    below,
    chance: (odds: number) => next() < odds,
    pick: <T>(items: T[]) => items[below(items.length)],
  };
}

export type Random = ReturnType<typeof createRandom>;
