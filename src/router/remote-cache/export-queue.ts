import type { Daemon } from '../fleet/daemon.ts';
import { runExport, type ExportPlan } from './export.ts';

/** For each builder and router. An export that waits keeps its layers from being collected. */
const maxRunning = 2;
const maxOwed = 32;
const timeoutMs = 30 * 60_000;

/** `merged`: a later build's export took its place. `dropped`: too many were owed. */
export type ExportEnd =
  { result: 'exported' | 'merged' | 'dropped' | 'cancelled' } | { result: 'failed'; error: unknown };

export interface OwedExport {
  /** The builder holds the result for us, whether or not the client's build goes on. */
  joined: Promise<void>;
  /** The client's build has succeeded, so the export may take its turn. */
  confirm: () => void;
  cancel: () => void;
  ended: Promise<ExportEnd>;
}

interface Entry {
  name: string;
  daemon: Daemon;
  state: 'unconfirmed' | 'waiting' | 'running';
  go: () => void;
  stop: (result: 'merged' | 'cancelled') => void;
}

/** The exports that run after their builds. Each counts as work on its builder from the moment that it is owed. */
export class ExportQueue {
  readonly #entries = new Set<Entry>();

  /** Resolves when nothing is owed. */
  async settled(): Promise<void> {
    while (this.#entries.size > 0) await new Promise((resolve) => setTimeout(resolve, 200));
  }

  owe(name: string, daemon: Daemon, plan: ExportPlan): OwedExport {
    if (this.#on(daemon).length >= maxOwed) {
      const nothing = (): void => undefined;
      return {
        joined: Promise.resolve(),
        confirm: nothing,
        cancel: nothing,
        ended: Promise.resolve({ result: 'dropped' }),
      };
    }
    const stopping = new AbortController();
    let stopped: ExportEnd | undefined;
    let go = (): void => undefined;
    const turn = new Promise<void>((resolve) => (go = resolve));
    const stop = (result: 'merged' | 'cancelled'): void => {
      stopped = { result };
      this.#entries.delete(entry);
      stopping.abort();
    };
    const entry: Entry = { name, daemon, state: 'unconfirmed', go, stop };
    this.#entries.add(entry);
    let onJoined = (): void => undefined;
    const joined = new Promise<void>((resolve) => (onJoined = resolve));
    const awaitTurn = (): Promise<void> => {
      onJoined();
      return turn;
    };

    let timer: NodeJS.Timeout | undefined;
    void turn.then(() => (timer = setTimeout(() => stopping.abort(new Error('it took over 30 minutes')), timeoutMs)));
    const ended = daemon
      .use((link) => runExport(link, plan, awaitTurn, stopping.signal))
      .then(
        (): ExportEnd => ({ result: 'exported' }),
        (error: unknown): ExportEnd => stopped ?? { result: 'failed', error },
      )
      .finally(() => {
        clearTimeout(timer);
        this.#entries.delete(entry);
        this.#advance();
      });
    return { joined, confirm: () => this.#confirm(entry), cancel: () => stop('cancelled'), ended };
  }

  #confirm(entry: Entry): void {
    if (!this.#entries.has(entry)) return;
    for (const older of this.#entries) if (older.name === entry.name && older.state === 'waiting') older.stop('merged');
    entry.state = 'waiting';
    this.#advance();
  }

  #advance(): void {
    for (const entry of this.#entries) {
      if (entry.state !== 'waiting') continue;
      const running = [...this.#entries].filter(({ state }) => state === 'running');
      // Two exports of one name would race, and the older could win.
      if (running.some(({ name }) => name === entry.name)) continue;
      if (running.filter(({ daemon }) => daemon === entry.daemon).length >= maxRunning) continue;
      entry.state = 'running';
      entry.go();
    }
  }

  #on(daemon: Daemon): Entry[] {
    return [...this.#entries].filter((entry) => entry.daemon === daemon);
  }
}
