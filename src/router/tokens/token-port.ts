import { isDeepStrictEqual } from 'node:util';
import { Worker } from 'node:worker_threads';
import type { Counter, Registry } from 'prom-client';
import { tokenLimits } from '../../api/router-limits.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import { counter, startAtZero } from '../../telemetry/metrics.ts';
import { deferred } from '../../util/deferred.ts';
import { outcomes } from './denial.ts';
import type { FromThread, Place, Settings, Start, ToThread } from './messages.ts';

const lookEveryMs = 250;
const restartAfterMs = 5000;

interface Thread {
  worker: Worker;
  address: Place['address'];
  settings: Settings;
  serving?: string[];
  exited: Promise<unknown>;
}

/**
 * The port at which jobs trade tokens for certificates. It takes strangers, so it has a thread and a heap of its own:
 * whatever they make it do, the router goes on relaying.
 */
export class TokenPort {
  readonly #wanted: () => Settings | undefined;
  readonly #log: Logger;
  readonly #requests: Counter<'outcome'>;
  #thread: Thread | undefined;
  #timer: NodeJS.Timeout | undefined;
  #failedAt = -Infinity;

  /** The port is closed while `wanted` gives nothing. */
  constructor(wanted: () => Settings | undefined, registry: Registry, log: Logger) {
    [this.#wanted, this.#log] = [wanted, log];
    this.#requests = counter(registry, 'bkpool_token_requests_total', 'Requests at the token port.', 'outcome');
    startAtZero(this.#requests, 'outcome', outcomes);
  }

  /** The URIs of the clients whose tokens it takes just now. */
  get serving(): string[] | undefined {
    return this.#thread?.serving;
  }

  /** Follows the settings from now on. Rejects if the port is wanted now, and cannot be opened. */
  open(place: () => Place): Promise<void> {
    this.#timer = setInterval(() => void this.#follow(place()).catch(() => undefined), lookEveryMs).unref();
    return this.#follow(place());
  }

  /** Resolves when the requests under way have been answered. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#stop();
  }

  async #follow(place: Place): Promise<void> {
    const [settings, thread] = [this.#wanted(), this.#thread];
    if (!settings || (thread && !isDeepStrictEqual(thread.address, place.address))) return this.#stop();
    if (!thread && Date.now() - this.#failedAt > restartAfterMs) return this.#start({ ...place, settings });
    if (!thread || isDeepStrictEqual(settings, thread.settings)) return;
    thread.worker.postMessage((thread.settings = settings) satisfies ToThread);
  }

  #start(workerData: Start): Promise<void> {
    const { address, settings } = workerData;
    const resourceLimits = { maxOldGenerationSizeMb: tokenLimits.heapMiB, maxYoungGenerationSizeMb: 4 };
    const worker = new Worker(new URL('./thread.js', import.meta.url), { workerData, resourceLimits });
    const exited = new Promise((resolve) => worker.once('exit', resolve));
    const thread: Thread = (this.#thread = { worker, address, settings, exited });
    void exited.then(() => this.#thread === thread && (this.#thread = undefined));

    const listening = deferred();
    worker.on('message', (message: FromThread) => {
      if (!('serving' in message)) return this.#hear(message);
      if (!thread.serving) this.#log.info('taking tokens', { port: address.port });
      thread.serving = message.serving;
      listening.resolve();
    });
    worker.on('error', (cause) => {
      this.#failedAt = Date.now();
      this.#log.error('the token port has failed', { error: messageOf(cause) });
      listening.reject(new Error(`the token port cannot be opened: ${messageOf(cause)}`, { cause }));
    });
    return listening.promise;
  }

  async #stop(): Promise<void> {
    const thread = this.#thread;
    this.#thread = undefined;
    thread?.worker.postMessage('close' satisfies ToThread);
    await thread?.exited;
  }

  #hear(message: Exclude<FromThread, { serving: string[] }>): void {
    if ('level' in message) this.#log[message.level](message.message, message.fields);
    else for (const [outcome, count] of message.counts) this.#requests.inc({ outcome }, count);
  }
}
