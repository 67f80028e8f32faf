import type { BuilderFacts } from '../api/router-contract.ts';
import { within } from '../util/timing.ts';

const refreshMs = 60_000;
const retryMs = 5000;
const patienceMs = 1000;

/** The disk use of one pool's builders. Measuring a large cache is slow, so it is done seldom, and no pass waits long. */
export class DiskSurvey {
  #latest?: { subject: string; startedAt: number; pending: boolean; facts: BuilderFacts };

  /** `builders` are the UIDs of the ready pods: when they change, what is known is out of date. `ask` must not reject. */
  async factsOf(builders: string[], ask: () => Promise<BuilderFacts>): Promise<BuilderFacts> {
    const subject = builders.join();
    const known = this.#latest?.subject === subject ? this.#latest : undefined;
    if (known) {
      const interval = known.facts.length < builders.length ? retryMs : refreshMs;
      if (known.pending || performance.now() - known.startedAt < interval) return known.facts;
    }
    const survey = { subject, startedAt: performance.now(), pending: true, facts: known?.facts ?? [] };
    this.#latest = survey;
    const answered = ask().then((facts) => Object.assign(survey, { facts, pending: false }));
    await within(patienceMs, answered);
    return survey.facts;
  }
}
