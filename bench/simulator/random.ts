export type Random = ReturnType<typeof seeded>;

/** A Weyl sequence through MurmurHash3's finalizer, and the distributions that traces need. */
export function seeded(seed: number) {
  let state = Math.imul(seed, 0x632be5ab);
  function uniform() {
    let bits = (state = (state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return (((bits ^ (bits >>> 16)) >>> 0) + 0.5) / 2 ** 32;
  }
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());

  return {
    uniform,
    below: (limit: number) => Math.floor(uniform() * limit),
    /** With a mean of 1. */
    logNormal: (sigma: number) => Math.exp(sigma * normal() - sigma ** 2 / 2),
    poisson(mean: number) {
      let count = 0;
      for (let time = -Math.log(uniform()); time < mean; time -= Math.log(uniform())) count++;
      return count;
    },
    /** Gives a function that draws an index, in proportion to its weight. */
    weighted(weights: number[]) {
      let total = 0;
      const upTo = weights.map((weight) => (total += weight));
      return () => {
        const target = uniform() * total;
        let [low, high] = [0, upTo.length - 1];
        while (low < high) {
          const middle = (low + high) >> 1;
          if (upTo[middle] < target) low = middle + 1;
          else high = middle;
        }
        return low;
      };
    },
  };
}
