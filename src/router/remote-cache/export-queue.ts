/** For each builder and router. An export that waits keeps its layers from being collected. */
const maxRunning = 2;
const maxOwed = 32;
const timeoutMs = 30 * 60_000;

/** `merged`: a later build's export takes its place. `dropped`: too many were owed, or it held others up. */
export type Stop = 'merged' | 'dropped';
export type ExportEnd =
  { result: 'exported'; blobs: string[] } | { result: Stop } | { result: 'failed'; error: unknown };

export interface OwedExport {
  name: string;
  builder: string;
  /** Whether a build waits for it, its own or another. */
  awaited: boolean;
  stop: (why: Stop) => void;
  /** By then the builder has let go of its steps. */
  ended: Promise<ExportEnd>;
}

/** Is to hold its steps, wait for its turn, and export. */
export type ExportTask = (turn: Promise<void>, signal: AbortSignal) => Promise<string[]>;

interface Entry {
  name: string;
  builder: string;
  running: boolean;
  go: () => void;
  stop: (why: Stop) => void;
}

/** Makes exports take turns. */
export class ExportQueue {
  readonly #entries = new Set<Entry>();

  /** Resolves when nothing is owed. */
  async settled(): Promise<void> {
    while (this.#entries.size > 0) await new Promise((resolve) => setTimeout(resolve, 200));
  }

  owe(name: string, builder: string, task: ExportTask): OwedExport {
    const stopping = new AbortController();
    let stopped: ExportEnd | undefined;
    let timer: NodeJS.Timeout | undefined;
    const stop = (result: Stop): void => {
      stopped ??= { result };
      stopping.abort();
    };
    const entry: Entry = { name, builder, running: false, go: () => undefined, stop };
    const turn = new Promise<void>((resolve, reject) => {
      entry.go = () => {
        timer = setTimeout(() => stopping.abort(new Error('it took over 30 minutes')), timeoutMs);
        resolve();
      };
      stopping.signal.addEventListener('abort', () => reject(stopping.signal.reason as Error));
    });
    turn.catch(() => undefined);

    for (const older of this.#entries) if (older.name === name && !older.running) older.stop('merged');
    if ([...this.#entries].filter((one) => one.builder === builder).length >= maxOwed) stop('dropped');
    else this.#entries.add(entry);
    const ended = (stopped ? turn.then(() => []) : task(turn, stopping.signal))
      .then(
        (blobs): ExportEnd => ({ result: 'exported', blobs }),
        (error: unknown): ExportEnd => stopped ?? { result: 'failed', error },
      )
      .finally(() => {
        clearTimeout(timer);
        this.#entries.delete(entry);
        this.#advance();
      });
    this.#advance();
    return { name, builder, awaited: true, stop, ended };
  }

  #advance(): void {
    for (const entry of this.#entries) {
      if (entry.running) continue;
      const running = [...this.#entries].filter((one) => one.running);
      // Two exports of one name would race, and the older could win.
      if (running.some(({ name }) => name === entry.name)) continue;
      if (running.filter(({ builder }) => builder === entry.builder).length >= maxRunning) continue;
      entry.running = true;
      entry.go();
    }
  }
}
