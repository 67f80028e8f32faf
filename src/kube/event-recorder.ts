import type { CoreV1Event } from '@kubernetes/client-node';
import { LRUCache } from 'lru-cache';
import { messageOf, type Logger } from '../telemetry/logger.ts';
import { fieldManager, type KubeClient } from './client.ts';
import { isNotFound } from './errors.ts';
import { kinds, refOf, type KubeObject } from './kinds.ts';

export interface Occurrence {
  type: 'Normal' | 'Warning';
  reason: string;
  message: string;
}

const maxRemembered = 1000;
const maxMessageLength = 1024;
const repeatIntervalMs = 60_000;

/** Writes the events that `kubectl describe` shows. Repeats are counted on one event, at most once a minute. */
export class EventRecorder {
  readonly #client: KubeClient;
  readonly #log: Logger;
  readonly #recent = new LRUCache<string, { count: number; writtenAt: number; event?: CoreV1Event }>({
    max: maxRemembered,
  });

  constructor(client: KubeClient, log: Logger) {
    this.#client = client;
    this.#log = log;
  }

  /** Never rejects: an event is not worth failing for. */
  async record(about: KubeObject, occurrence: Occurrence): Promise<void> {
    const key = JSON.stringify([about.metadata?.uid, occurrence.reason, occurrence.message]);
    const entry = this.#recent.get(key) ?? { count: 0, writtenAt: -Infinity };
    this.#recent.set(key, entry);

    entry.count += 1;
    if (Date.now() - entry.writtenAt < repeatIntervalMs) return;
    entry.writtenAt = Date.now();
    try {
      const repeated = entry.event && (await this.#repeat(entry.event, entry.count));
      entry.event = repeated ?? (await this.#client.create(kinds.event, eventOf(about, occurrence, entry.count)));
    } catch (error) {
      entry.writtenAt = -Infinity;
      this.#log.warn('could not record an event', { reason: occurrence.reason, error: messageOf(error) });
    }
  }

  /** Gives nothing if the event has expired. */
  async #repeat(event: CoreV1Event, count: number): Promise<CoreV1Event | undefined> {
    try {
      return await this.#client.patch(kinds.event, refOf(event), { count, lastTimestamp: new Date() });
    } catch (error) {
      if (!isNotFound(error)) throw error;
    }
  }
}

function eventOf(about: KubeObject, { type, reason, message }: Occurrence, count: number): CoreV1Event {
  const { namespace, name } = refOf(about);
  const now = new Date();
  return {
    metadata: { namespace, generateName: `${name}-` },
    involvedObject: { apiVersion: about.apiVersion, kind: about.kind, namespace, name, uid: about.metadata?.uid },
    source: { component: fieldManager },
    type,
    reason,
    message: message.slice(0, maxMessageLength),
    count,
    firstTimestamp: now,
    lastTimestamp: now,
  };
}
