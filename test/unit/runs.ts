const fuzzSeconds = Number(process.env.FUZZ_SECONDS);

/** For properties of parsers. Seeded and quick; under `npm run fuzz`, each runs on fresh input until its time is up. */
export const runs = fuzzSeconds
  ? { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: fuzzSeconds * 1000 }
  : { seed: 1, numRuns: 300 };
