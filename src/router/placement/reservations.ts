import { EventEmitter } from 'node:events';
import { Occupancy } from './occupancy.ts';
import type { Reservation } from './schedule.ts';

type Copied = 'mounts' | 'keys';

/** Routers of earlier releases know only of mounts, and must take nothing else for them. */
const copyOf = (what: Copied, builder: string, key: string): string =>
  `${what === 'keys' ? 'keys:' : ''}${builder} ${key}`;

/** Every reservation in one group: this router's own, and what the others last said of theirs. */
export class Reservations extends EventEmitter<{ own: []; others: [] }> {
  /** Shows our reservations to the other routers and reads theirs. Absent when there are none to ask. */
  compareNotes: (() => Promise<void>) | undefined;
  /** When a build last came or went here. */
  lastActivity = Date.now();
  /** The builders on which this router has an export that outlasts its build. */
  exporting: string[] = [];
  /** The repos whose cache mounts or cache keys this router is copying, each with a builder that it has them open on. */
  copying: string[] = [];
  readonly occupancy = new Occupancy<Reservation>();

  readonly #own = new Map<string, Reservation>();
  readonly #others = new Map<string, Reservation[]>();
  readonly #othersExporting = new Map<string, string[]>();
  readonly #othersCopying = new Map<string, string[]>();

  get own(): Reservation[] {
    return [...this.#own.values()];
  }

  get otherRouters(): string[] {
    return [...this.#others.keys()];
  }

  othersAreOn(builder: string): boolean {
    return [...this.#others.values()].some((entries) => entries.some((reservation) => reservation.builder === builder));
  }

  exportsOn(builder: string): boolean {
    return this.exporting.includes(builder);
  }

  othersExportOn(builder: string): boolean {
    return [...this.#othersExporting.values()].some((builders) => builders.includes(builder));
  }

  setExporting(builders: string[]): void {
    this.exporting = builders;
    this.emit('own');
  }

  /** By any router. With no key, of any repo. */
  isCopied(what: Copied, builder: string, key?: string): boolean {
    const wanted = copyOf(what, builder, key ?? '');
    const matches = (copy: string): boolean => (key === undefined ? copy.startsWith(wanted) : copy === wanted);
    return [this.copying, ...this.#othersCopying.values()].some((copies) => copies.some(matches));
  }

  /** Tells the other routers, until the returned function is called. */
  noteCopy(what: Copied, builder: string, key: string): () => void {
    const copy = copyOf(what, builder, key);
    this.copying = [...this.copying, copy];
    this.emit('own');
    return () => {
      this.copying = this.copying.toSpliced(this.copying.indexOf(copy), 1);
      this.emit('own');
    };
  }

  /** Also after a change to the reservation. */
  put(reservation: Reservation): void {
    this.#own.set(reservation.id, reservation);
    this.occupancy.put(reservation);
    this.#changed();
  }

  remove(reservation: Reservation): void {
    this.occupancy.remove(reservation);
    if (this.#own.delete(reservation.id)) this.#changed();
  }

  /** With no list at all, the router is gone. */
  hear(router: string, entries?: Reservation[], exporting?: string[], copying?: string[]): void {
    for (const reservation of this.#others.get(router) ?? []) this.occupancy.remove(reservation);
    for (const reservation of entries ?? []) this.occupancy.put(reservation);
    if (entries) this.#others.set(router, entries);
    else this.#others.delete(router);
    if (exporting) this.#othersExporting.set(router, exporting);
    else this.#othersExporting.delete(router);
    if (copying) this.#othersCopying.set(router, copying);
    else this.#othersCopying.delete(router);
    this.emit('others');
  }

  #changed(): void {
    this.lastActivity = Date.now();
    this.emit('own');
  }
}
