import type { Restored } from '../../../api/route.ts';
import { describeRestore, describeSave } from '../../../api/saves.ts';
import type { Occurrence } from '../../../kube/event-recorder.ts';
import { messageOf, type Logger } from '../../../telemetry/logger.ts';
import { startAtZero, type CounterFactory, type GroupCounter } from '../../../telemetry/metrics.ts';
import { explain } from '../explain.ts';
import { sum, totalsOf } from './catalog.ts';
import { StoreFailed } from './reader.ts';
import type { Outcome as RestoreOutcome } from './restore.ts';
import type { Order, Outcome } from './save.ts';
import type { Site } from './site.ts';

export interface Parts {
  counter: CounterFactory;
  record: (occurrence: Occurrence) => void;
  log: Logger;
}

/** Tells the route, the log, the metrics and the pool's events of each save and restore. */
export class Reports {
  readonly #parts: Parts;
  readonly #saves: GroupCounter<'result'>;
  readonly #savedBytes: GroupCounter;
  readonly #restores: GroupCounter<'result'>;
  readonly #restoredBytes: GroupCounter;

  constructor(parts: Parts) {
    const { counter } = (this.#parts = parts);
    this.#saves = counter('bkpool_mount_saves_total', "Saves of a repo's cache mounts.", 'result');
    this.#savedBytes = counter('bkpool_mount_save_bytes_total', 'Bytes that those sent to the bucket.');
    this.#restores = counter('bkpool_mount_restores_total', 'Builds whose builder lacked saved mounts.', 'result');
    this.#restoredBytes = counter('bkpool_mount_restore_bytes_total', 'Bytes of cache mounts that came back for them.');
    startAtZero(this.#saves, 'result', ['saved', 'stopped', 'failed']);
    startAtZero(this.#restores, 'result', ['restored', 'skipped', 'failed']);
  }

  saved({ group, key, daemon, reason }: Order, outcome: Outcome, durationMs: number): void {
    const { record, log } = this.#parts;
    const { catalog, read, readMs, uploadedBytes, isUnfinished } = outcome;
    const [last, error] = [group.routes.get(key)?.saved, outcome.error ? explain(outcome.error, daemon) : undefined];
    const made = read ? { ...read, at: new Date(read.at).toISOString() } : last;
    const saved = catalog && made ? { ...made, ...totalsOf(catalog) } : last;
    if (catalog ?? error) group.routes.noteSaves(key, { saved, saveError: error });

    const amounts = { ...(catalog && totalsOf(catalog)), uploadedBytes, readMs, durationMs };
    const fields = { key, builder: daemon.name, reason, ...amounts };
    this.#savedBytes.inc({}, uploadedBytes);
    if (error) {
      this.#saves.inc({ result: 'failed' });
      log.warn('cache mounts not saved', { ...fields, error: causeOf(outcome.error) });
      const message = `the cache mounts of ${key} on ${daemon.name} were not saved: ${error}`;
      record({ type: 'Warning', reason: 'SaveFailed', message });
    } else if (isUnfinished) {
      this.#saves.inc({ result: 'stopped' });
      log.debug('a save is put off', fields);
    } else if (reason === 'emptied') {
      log.info('saves of emptied cache mounts removed', fields);
    } else if (catalog && saved) {
      this.#saves.inc({ result: 'saved' });
      log.info('cache mounts saved', fields);
      // One for every save would crowd out the pool's other events.
      if (reason !== 'stop' && last) return;
      const message = `${key}: ${describeSave(saved)}${reason === 'stop' ? ', which is about to stop' : ''}`;
      record({ type: 'Normal', reason: 'MountsSaved', message });
    }
  }

  /** Gives nothing if the builder lacked nothing. */
  restored({ group, key, daemon }: Site, outcome: RestoreOutcome, durationMs: number): Restored | undefined {
    const { record, log } = this.#parts;
    const saves = outcome.restored.length > 0 ? outcome.restored : [...outcome.failed, ...outcome.skipped];
    if (saves.length === 0 && !outcome.error) return undefined;
    const [mounts, bytes] = [outcome.restored.length, sum(outcome.restored, (saved) => saved.bytes)];
    const savedAt = saves[0] && new Date(Math.min(...saves.map((saved) => saved.savedAt))).toISOString();
    const error = outcome.error ? explain(outcome.error, daemon) : outcome.why;
    const restored = { at: new Date().toISOString(), to: daemon.name, mounts, bytes, savedAt, error };
    group.routes.noteSaves(key, { restored });

    const result = outcome.error ? 'failed' : mounts > 0 ? 'restored' : 'skipped';
    const { level, said, type, reason } = ofRestores[result];
    const why = outcome.error ? causeOf(outcome.error) : error;
    this.#restores.inc({ result });
    this.#restoredBytes.inc({}, bytes);
    log[level](said, { key, builder: daemon.name, mounts, bytes, savedAt, durationMs, error: why });
    record({ type, reason, message: `${key} on ${daemon.name}: ${describeRestore(restored)}` });
    return restored;
  }
}

const ofRestores = {
  restored: { level: 'info', said: 'cache mounts restored', type: 'Normal', reason: 'MountsRestored' },
  skipped: { level: 'info', said: 'restore skipped', type: 'Normal', reason: 'RestoreSkipped' },
  failed: { level: 'warn', said: 'cache mounts not restored', type: 'Warning', reason: 'RestoreFailed' },
} as const;

const causeOf = (error: unknown): string =>
  messageOf(error instanceof StoreFailed ? error.cause : error).slice(0, 1000);
