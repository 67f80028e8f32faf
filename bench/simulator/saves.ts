/** The bucket, with the product's own plans and schedule, wired as the router's saver and restores wire them. */
import type { StoredMount } from '../../src/buildkit/disk-usage.ts';
import { sum, type Figures, type Pack, type SavedMount } from '../../src/router/hand-over/saves/catalog.ts';
import { listingOf, planRestore, planSave } from '../../src/router/hand-over/saves/plans.ts';
import { Schedule, stateOf, type Debt } from '../../src/router/hand-over/saves/schedule.ts';
import { assumptions, measured, MiB, second } from './assumptions.ts';
import type { Copy, Machine, Machines, Run } from './machines.ts';
import type { Repo } from './trace.ts';

/** On one builder, as in the saver. */
const maxAtOnce = { build: 1, stop: 2 };

interface Parts {
  machines: Machines;
  repos: ReadonlyMap<string, Repo>;
  homeOf: (key: string) => string | undefined;
  patienceMs: number;
}

interface Saved extends SavedMount {
  /** Each with its copy's count of builds. */
  packs: (Pack & Pick<Copy, 'builds'>)[];
}

interface Transfer {
  machine: Machine;
  saved: Saved;
  debt?: Debt;
  heldUntil: number;
  storedAt: number;
}

const msFor = (bytes: number, mibPerSecond: number) => (bytes / MiB / mibPerSecond) * second;

/** The plans read no more of it than this. */
const mountOf = (copy: Partial<Copy>, bytes: number, inUse = false) =>
  ({ record: copy.record, lastUsedAt: copy.lastUsedAt, bytes, inUse }) as StoredMount;

export class Saves {
  sentBytes = 0;

  readonly #parts: Parts;
  readonly #schedule = new Schedule();
  /** These three by key. */
  readonly #bucket = new Map<string, Saved>();
  readonly #figures = new Map<string, Figures>();
  readonly #transfers = new Map<string, Transfer>();
  #packs = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get keptBytes() {
    return sum([...this.#bucket.values()], ({ packs }) => sum(packs, ({ storedBytes }) => storedBytes));
  }

  /** For a build that has its place. Gives the time for which it waits. */
  provide({ key, cacheMountBytes: bytes }: Repo, machine: Machine, isSpill: boolean, now: number) {
    this.#giveWay(key, machine, now);
    const { patienceMs } = this.#parts;
    const [saved, copy, inUse] = [this.#bucket.get(key), machine.caches.get(key), this.#hasBuild(key, machine)];
    if (copy?.readyAt > now) return copy.readyAt - now;
    const copies = copy || inUse ? [mountOf(copy ?? {}, bytes, inUse)] : [];
    if (!saved || planRestore(saved, copies, { isSpill, patienceMs }) !== 'restore') return 0;

    const restoreMs = measured.restoreBeginMs + msFor(bytes, measured.restoreMiBPerSecond);
    if (restoreMs > patienceMs) return patienceMs;
    const last = saved.packs.at(-1);
    const made = machine.addCopy(key, { lastUsedAt: saved.usedAt, builds: last.builds });
    Object.assign(made, { restored: true, readyAt: now + restoreMs, listings: [listingOf(last, made.record)] });
    this.#note(key, { restoreMs });
    return restoreMs;
  }

  advance(ended: Run[], now: number) {
    for (const { key, warm, atHome, startedAt } of ended) {
      if (!warm) this.#note(key, { coldMs: now - startedAt });
      if (atHome) this.#schedule.owe({ key, builtAt: now });
    }
    for (const [key, transfer] of this.#transfers) this.#finish(key, transfer, now);
    const { ephemeral, leaving } = this.#parts.machines;
    if (ephemeral) for (const machine of leaving.keys()) this.#saveBeforeStop(machine, now);
    for (const debt of this.#schedule.debts) if ((debt.notBefore ?? 0) <= now) this.#pay(debt, now);
  }

  #pay(debt: Debt, now: number) {
    const { machines, homeOf } = this.#parts;
    const home = machines.members.get(homeOf(debt.key));
    if (home?.presence !== 'up' || !this.#mayBegin(debt.key, home, maxAtOnce.build)) return;
    const savedAt = this.#bucket.get(debt.key)?.savedAt;
    const route = savedAt === undefined ? {} : { saved: { at: new Date(savedAt).toISOString() } };
    const state = stateOf(debt, route as Parameters<typeof stateOf>[1], assumptions.saveEveryMs, now);
    // Asking again every second would be most of a simulation's work.
    if (state === 'early') return this.#schedule.owe({ ...debt, notBefore: savedAt + assumptions.saveEveryMs });
    this.#schedule.take(debt);
    if (state === 'due') this.#begin(debt.key, home, now, debt);
  }

  /** The last built first. */
  #saveBeforeStop(machine: Machine, now: number) {
    for (const key of [...machine.caches.keys()].reverse()) {
      const isOwed = this.#parts.homeOf(key) === machine.name;
      if (isOwed && this.#mayBegin(key, machine, maxAtOnce.stop)) this.#begin(key, machine, now);
    }
  }

  #mayBegin(key: string, machine: Machine, atOnce: number) {
    return machine.saving.size < atOnce && !this.#transfers.has(key) && !this.#hasBuild(key, machine);
  }

  #begin(key: string, machine: Machine, now: number, debt?: Debt) {
    const [before, copy] = [this.#bucket.get(key), machine.caches.get(key)];
    if (!copy || copy.lastUsedAt <= before?.usedAt) return;
    const bytes = this.#parts.repos.get(key).cacheMountBytes;
    const plan = planSave(before, mountOf(copy, bytes), copy.listings);
    const onto = plan.onto as Saved['packs'];
    const builds = onto.length > 0 ? copy.builds - onto.at(-1).builds : Infinity;
    const changed = bytes * Math.min(1, builds * assumptions.shareOfMountThatABuildChanges);
    // A large change takes as long as a first save of that size.
    const holdMs = Math.max(
      msFor(bytes, measured.smallSaveHoldMiBPerSecond),
      msFor(changed, measured.firstSaveHoldMiBPerSecond),
    );
    const uploadMs = Math.max(measured.smallSaveStoreMs, msFor(changed, measured.firstSaveStoreMiBPerSecond));
    const sizes = { bytes: changed, storedBytes: changed * measured.packShareOfMount };
    const pack = { id: `${++this.#packs}`, blobs: [], parts: 1, ...sizes, uploadMs, builds: copy.builds };
    copy.listings = [...plan.keep, listingOf(pack, copy.record)];

    const { coldMs, restoreMs } = this.#figures.get(key) ?? {};
    const saved = {
      ...{ mount: { id: key }, bytes, packs: [...onto, pack], from: machine.name, record: copy.record },
      ...{ usedAt: copy.lastUsedAt, savedAt: now, coldMs, restoreMs: onto.length > 0 ? restoreMs : undefined },
    };
    machine.saving.add(key);
    this.#transfers.set(key, { machine, saved, debt, heldUntil: now + holdMs, storedAt: now + holdMs + uploadMs });
  }

  #finish(key: string, { machine, saved, storedAt }: Transfer, now: number) {
    // Its builder has stopped.
    if (!machine.saving.has(key)) return void this.#transfers.delete(key);
    if (now < storedAt) return;
    this.#transfers.delete(key);
    machine.saving.delete(key);
    this.#bucket.set(key, saved);
    this.sentBytes += saved.packs.at(-1).storedBytes;
  }

  #giveWay(key: string, machine: Machine, now: number) {
    const transfer = this.#transfers.get(key);
    if (transfer?.machine !== machine || now >= transfer.heldUntil) return;
    this.#transfers.delete(key);
    machine.saving.delete(key);
    const tookMs = now - transfer.saved.savedAt;
    if (transfer.debt) this.#schedule.giveBack(transfer.debt, { failed: false, tookMs }, now);
  }

  #hasBuild(key: string, { name }: Machine) {
    return this.#parts.machines.occupancy.buildersRunning(key).includes(name);
  }

  #note(key: string, figures: Figures) {
    this.#figures.set(key, { ...this.#figures.get(key), ...figures });
  }
}
