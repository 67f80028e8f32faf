import type { BuilderFacts } from '../api/router-contract.ts';
import { pause } from '../kube/timing.ts';

interface Survey {
  /** Which pods it was about. */
  subject: string;
  startedAt: number;
  pending: boolean;
  facts: BuilderFacts;
}

const refreshMs = 60_000;
const retryMs = 5000;
const patienceMs = 1000;

/** Disk use by pool. Measuring a large cache is slow, so it is done seldom, and no pass waits long for it. */
export class Surveys {
  readonly #latest = new Map<string, Survey>();

  /** `builders` are the UIDs of the ready pods: when they change, what is known is out of date. `ask` must not reject. */
  async factsOf(pool: string, builders: string[], ask: () => Promise<BuilderFacts>): Promise<BuilderFacts> {
    const subject = builders.join();
    const latest = this.#latest.get(pool);
    const known = latest?.subject === subject ? latest : undefined;
    if (known) {
      const interval = known.facts.length < builders.length ? retryMs : refreshMs;
      if (known.pending || performance.now() - known.startedAt < interval) return known.facts;
    }
    const survey: Survey = { subject, startedAt: performance.now(), pending: true, facts: known?.facts ?? [] };
    this.#latest.set(pool, survey);
    const answered = ask().then((facts) => Object.assign(survey, { facts, pending: false }));
    await Promise.race([answered, pause(patienceMs)]);
    return survey.facts;
  }

  forget(pool: string): void {
    this.#latest.delete(pool);
  }
}
