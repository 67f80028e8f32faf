import { EventEmitter } from 'node:events';
import { Occupancy } from './occupancy.ts';
import type { Ticket } from './schedule.ts';

/** Every ticket in the pool: this router's own, and what the others last said of theirs. */
export class Ledger extends EventEmitter<{ own: []; others: [] }> {
  /** Shows our tickets to the other routers and reads theirs. Absent when there are none to ask. */
  compareNotes: (() => Promise<void>) | undefined;
  /** When a build last came or went here. */
  lastActivity = Date.now();
  /** The builders on which this router has an export that outlasts its build. */
  exporting: string[] = [];
  readonly occupancy = new Occupancy<Ticket>();

  readonly #own = new Map<string, Ticket>();
  readonly #others = new Map<string, Ticket[]>();
  readonly #othersExporting = new Map<string, string[]>();

  get own(): Ticket[] {
    return [...this.#own.values()];
  }

  get otherRouters(): string[] {
    return [...this.#others.keys()];
  }

  othersAreOn(builder: string): boolean {
    return [...this.#others.values()].some((tickets) => tickets.some((ticket) => ticket.builder === builder));
  }

  othersExportOn(builder: string): boolean {
    return [...this.#othersExporting.values()].some((builders) => builders.includes(builder));
  }

  setExporting(builders: string[]): void {
    this.exporting = builders;
    this.emit('own');
  }

  /** Also after a change to the ticket. */
  put(ticket: Ticket): void {
    this.#own.set(ticket.id, ticket);
    this.occupancy.put(ticket);
    this.#changed();
  }

  remove(ticket: Ticket): void {
    this.occupancy.remove(ticket);
    if (this.#own.delete(ticket.id)) this.#changed();
  }

  /** With no tickets at all, the router is gone. */
  hear(router: string, tickets?: Ticket[], exporting?: string[]): void {
    for (const ticket of this.#others.get(router) ?? []) this.occupancy.remove(ticket);
    for (const ticket of tickets ?? []) this.occupancy.put(ticket);
    if (tickets) this.#others.set(router, tickets);
    else this.#others.delete(router);
    if (exporting) this.#othersExporting.set(router, exporting);
    else this.#othersExporting.delete(router);
    this.emit('others');
  }

  #changed(): void {
    this.lastActivity = Date.now();
    this.emit('own');
  }
}
