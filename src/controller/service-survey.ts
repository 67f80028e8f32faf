import { once } from 'node:events';
import { connect } from 'node:net';
import { within } from '../util/timing.ts';
import { messageOf } from '../telemetry/logger.ts';
import type { Problem } from './problem.ts';

const refreshMs = 15_000;
const retryMs = 3000;
const timeoutMs = 3000;
const patienceMs = 500;
/** A node takes a moment to learn of a router that has come or gone. */
const failuresToBelieve = 3;

type Explain = (error: string, hasBroken: boolean) => Promise<Problem | undefined>;

/** Dials one pool's Service now and then, as a client would. No pass waits long for it. */
export class ServiceSurvey {
  #cut?: Problem;
  #failures = 0;
  #hasWorked = false;
  #dueAt = 0;

  async cutOf(address: { host: string; port: number }, explain: Explain): Promise<Problem | undefined> {
    if (performance.now() >= this.#dueAt) {
      this.#dueAt = Infinity;
      await within(patienceMs, this.#dial(address, explain));
    }
    return this.#cut;
  }

  async #dial(address: { host: string; port: number }, explain: Explain): Promise<void> {
    const socket = connect(address);
    socket.setTimeout(timeoutMs, () => socket.destroy(new Error(`no answer within ${timeoutMs / 1000} s`)));
    try {
      await once(socket, 'connect');
      [this.#cut, this.#failures, this.#hasWorked] = [undefined, 0, true];
    } catch (error) {
      this.#failures += 1;
      const hasBroken = this.#hasWorked && this.#failures >= failuresToBelieve;
      this.#cut = await explain(messageOf(error), hasBroken).catch(() => this.#cut);
    }
    socket.destroy();
    const isInDoubt = this.#cut !== undefined || (this.#failures > 0 && this.#failures < failuresToBelieve);
    this.#dueAt = performance.now() + (isInDoubt ? retryMs : refreshMs);
  }
}
