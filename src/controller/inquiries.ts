import type { RouterReport } from '../api/router-contract.ts';
import { within } from '../util/timing.ts';
import { messageOf } from '../telemetry/logger.ts';

/** Neither, while a router is slow but has not yet failed. */
export interface Answer {
  report?: RouterReport;
  failure?: string;
}

interface Inquiry {
  /** Absent once its answer has been given out. */
  answer?: Promise<Answer>;
  lastFailure?: string;
  lastTls?: RouterReport['tls'];
}

/** A revocation waits for the pass that is under way, so that pass must not wait long. */
const usualPatienceMs = 1500;
/** An answer that no pass came for is history. */
const freshMs = 5000;

/** Asks one pool's routers. An answer that is too late for one pass goes to the next, so a busy router is still heard. */
export class Inquiries {
  readonly #byRouter = new Map<string, Inquiry>();

  async answerOf(router: string, ask: () => Promise<RouterReport>, patienceMs = usualPatienceMs): Promise<Answer> {
    const inquiry = this.#byRouter.get(router) ?? {};
    this.#byRouter.set(router, inquiry);
    inquiry.answer ??= this.#begin(inquiry, ask);
    const answer = await within(patienceMs, inquiry.answer);
    if (!answer) return { failure: inquiry.lastFailure };
    inquiry.answer = undefined;
    inquiry.lastFailure = answer.failure;
    return answer;
  }

  /** The certificates that the router last said it holds, even if no pass came for that answer. */
  lastTlsOf(router: string): RouterReport['tls'] | undefined {
    return this.#byRouter.get(router)?.lastTls;
  }

  keepOnly(routers: string[]): void {
    for (const router of this.#byRouter.keys()) if (!routers.includes(router)) this.#byRouter.delete(router);
  }

  #begin(inquiry: Inquiry, ask: () => Promise<RouterReport>): Promise<Answer> {
    const answer = ask().then(
      (report) => {
        inquiry.lastTls = report.tls;
        return { report };
      },
      (error: unknown) => ({ failure: messageOf(error) }),
    );
    const expire = (): void => {
      if (inquiry.answer === answer) inquiry.answer = undefined;
    };
    void answer.then(() => setTimeout(expire, freshMs).unref());
    return answer;
  }
}
