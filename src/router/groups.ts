import { EventEmitter } from 'node:events';
import { idOfGroup } from '../api/group.ts';
import type { GroupConfig } from '../api/router-config.ts';
import { Group, type SharedParts } from './group.ts';

const lookEveryMs = 1000;

/**
 * The router's groups. `add` comes before a group gets its builders. One that the configuration has dropped stays until
 * it has finished its work.
 */
export class Groups extends EventEmitter<{ add: [Group] }> {
  /** In the order of the configuration, and then those that it has dropped. */
  all: Group[] = [];

  readonly #parts: SharedParts;
  #dropped: Group[] = [];

  constructor(parts: Omit<SharedParts, 'groups'>) {
    super();
    this.#parts = { ...parts, groups: () => this.all };
    setInterval(() => this.#closeIdle(), lookEveryMs).unref();
  }

  /** Takes effect at once. Resolves when each new builder has been tried. */
  async configure(configs: GroupConfig[]): Promise<void> {
    const known = new Map(this.all.map((group) => [idOfGroup(group), group]));
    const listed = configs.map(
      (config) => [known.get(idOfGroup(config)) ?? new Group(config, this.#parts), config] as const,
    );
    const [before, kept] = [this.all, listed.map(([group]) => group)];
    this.#dropped = before.filter((group) => !kept.includes(group));
    this.all = [...kept, ...this.#dropped];

    for (const group of kept) if (!before.includes(group)) this.emit('add', group);
    const updates = listed.map(([group, config]) => group.configure(config));
    for (const group of this.#dropped) {
      const daemons = group.fleet.daemons.map(({ spec }) => ({ ...spec, draining: true }));
      void group.configure({ ...group.config, members: [], daemons, leaving: true });
    }
    await Promise.all(updates);
  }

  #closeIdle(): void {
    const isIdle = ({ fleet, reservations }: Group): boolean =>
      reservations.own.length === 0 && fleet.daemons.every(({ work }) => work === 0);
    for (const group of this.#dropped.filter(isIdle)) {
      for (const { name } of group.fleet.daemons) group.log.info('builder is no longer needed', { builder: name });
      group.close();
      [this.all, this.#dropped] = [
        this.all.filter((one) => one !== group),
        this.#dropped.filter((one) => one !== group),
      ];
    }
  }
}
