import https from 'node:https';
import { json } from 'node:stream/consumers';
import { idOfGroup, mainGroup, type GroupIdentity } from '../../api/group.ts';
import type { BuildView } from '../../api/pool-view.ts';
import type { Peer } from '../../api/router-config.ts';
import { ports } from '../../api/router-contract.ts';
import { messageOf, type Logger } from '../../telemetry/logger.ts';
import type { TlsMaterial } from '../../pki/tls-files.ts';
import type { Claim, ClientLimits } from '../placement/client-limits.ts';
import type { Reservations } from '../placement/reservations.ts';
import type { Reservation } from '../placement/schedule.ts';
import type { BuiltLayers, RepoInGroup, RepoLayers } from '../routes/layer-book.ts';

interface GroupNotes {
  /** `errand` is what `internal` is called here. */
  tickets: (Omit<Reservation, 'internal'> & { errand?: boolean })[];
  /** The builders on which it has an export that no build may run beside. */
  exporting?: string[];
  copying?: string[];
}

/**
 * All of one router's reservations, with the main group's at the top. Routers of two releases exchange this during an
 * upgrade: only add to it.
 */
export interface Notes extends GroupNotes {
  router: string;
  /** Grows with each copy that the router makes, also across its restarts. */
  version: number;
  /** By the group's id. */
  groups?: Record<string, GroupNotes>;
  claims?: Claim[];
}

type Group = GroupIdentity & { reservations: Reservations };

export const notesPath = '/tickets';
export const buildsPath = '/builds';
export const layersPath = '/layers';
export const repoLayersPath = '/repo-layers';

const heartbeatMs = 3000;
/** A router that has been silent for this long no longer holds its places. */
const forgetAfterMs = 10_000;
const requestTimeoutMs = 1000;

interface Contact extends Peer {
  version: number;
  heardAt: number;
  /** The exchange under way, and the one that will follow it. */
  current?: Promise<void>;
  next?: Promise<void>;
}

interface Parts {
  self: string;
  serverName: string;
  inner: () => TlsMaterial;
  groups: () => Group[];
  clientLimits: ClientLimits;
  log: Logger;
}

/** Keeps the pool's routers told of each other's builds. Without word from the others, each counts its own. */
export class Peers {
  readonly #parts: Parts;
  readonly #contacts = new Map<string, Contact>();
  #agent: { material: TlsMaterial; agent: https.Agent } | undefined;
  #version = Date.now() * 1000;

  constructor(parts: Parts) {
    const { clientLimits } = (this.#parts = parts);
    clientLimits.compareNotes = () => this.#exchangeWith(this.#heard);
    clientLimits.on('own', () => void this.exchange());
    setInterval(() => this.#beat(), heartbeatMs).unref();
  }

  /** For each group, as soon as the router has it. */
  share({ reservations }: Group): void {
    reservations.compareNotes = () => this.#exchangeWith(this.#heard);
    reservations.on('own', () => void this.exchange());
    void this.exchange();
  }

  get #heard(): string[] {
    return [...this.#contacts.values()].flatMap(({ name, heardAt }) => (heardAt > 0 ? name : []));
  }

  /** Whether this router does the chores that one is enough for. Two may think so for a moment, which is harmless. */
  get leading(): boolean {
    return this.#heard.every((name) => name > this.#parts.self);
  }

  update(routers: Peer[]): void {
    const others = routers.filter(({ name }) => name !== this.#parts.self);
    for (const name of this.#contacts.keys()) {
      if (others.some((peer) => peer.name === name)) continue;
      this.#contacts.delete(name);
      this.#forget(name);
    }
    for (const peer of others) {
      this.#contacts.set(peer.name, Object.assign(this.#contacts.get(peer.name) ?? { version: 0, heardAt: 0 }, peer));
    }
  }

  /** Never rejects. */
  exchange(): Promise<void> {
    return this.#exchangeWith([...this.#contacts.keys()]);
  }

  /** Each other router's builds, or none for one that does not answer. */
  builds(): Promise<{ name: string; builds?: BuildView[] }[]> {
    const ask = async ({ name, host }: Peer): Promise<{ name: string; builds?: BuildView[] }> => ({
      name,
      builds: await this.#call<BuildView[]>(host, buildsPath).catch(() => undefined),
    });
    return Promise.all([...this.#contacts.values()].map(ask));
  }

  /** What each router that answers has under these cache names. */
  async layers(names: string[]): Promise<(BuiltLayers | undefined)[][]> {
    const answers = await this.#askAll<(BuiltLayers | null)[]>(layersPath, names);
    return answers.map((answer) => answer.map((one) => one ?? undefined));
  }

  /** What each router that answers knows of a repo's layers. */
  repoLayers(repo: RepoInGroup): Promise<RepoLayers[]> {
    return this.#askAll(repoLayersPath, repo);
  }

  /** Takes another router's notes, and gives ours. */
  answer(notes: Notes): Notes {
    this.#hear(notes);
    return this.#ours();
  }

  #ours(): Notes {
    const notesOf = ({ reservations: { own, exporting, copying } }: Group): GroupNotes => ({
      tickets: own.map(({ internal, ...rest }) => ({ ...rest, errand: internal })),
      exporting,
      copying,
    });
    const { [mainGroup]: main = { tickets: [] }, ...groups } = Object.fromEntries(
      this.#parts.groups().map((group) => [idOfGroup(group), notesOf(group)]),
    );
    const { self: router, clientLimits } = this.#parts;
    return { router, version: (this.#version += 1), ...main, groups, claims: clientLimits.own };
  }

  #hear(notes: Notes): void {
    const { router, version } = notes;
    const contact = this.#contacts.get(router);
    // A request and a reply may overtake each other.
    if (!contact || version <= contact.version) return;
    Object.assign(contact, { version, heardAt: Date.now() });
    const byId = new Map(Object.entries({ ...notes.groups, [mainGroup]: notes }));
    for (const group of this.#parts.groups()) {
      const { tickets = [], exporting, copying } = byId.get(idOfGroup(group)) ?? {};
      const theirs = tickets.map(({ errand, ...rest }) => ({ ...rest, internal: errand }));
      group.reservations.hear(router, theirs, exporting, copying);
    }
    this.#parts.clientLimits.hear(router, notes.claims);
  }

  #forget(router: string): void {
    for (const { reservations } of this.#parts.groups()) reservations.hear(router);
    this.#parts.clientLimits.hear(router);
  }

  #beat(): void {
    for (const contact of this.#contacts.values()) {
      if (contact.heardAt === 0 || Date.now() - contact.heardAt < forgetAfterMs) continue;
      Object.assign(contact, { version: 0, heardAt: 0 });
      this.#forget(contact.name);
    }
    void this.exchange();
  }

  async #exchangeWith(names: string[]): Promise<void> {
    const contacts = names.flatMap((name) => this.#contacts.get(name) ?? []);
    await Promise.all(contacts.map((contact) => this.#soon(contact)));
  }

  /** An exchange that starts after this call. Any number of changes meanwhile share it. */
  #soon(contact: Contact): Promise<void> {
    return (contact.next ??= (contact.current ?? Promise.resolve()).then(() => {
      contact.next = undefined;
      return (contact.current = this.#call<Notes>(contact.host, notesPath, this.#ours()).then(
        (notes) => this.#hear(notes),
        (error: unknown) =>
          void this.#parts.log.debug('router not reached', { router: contact.name, error: messageOf(error) }),
      ));
    }));
  }

  async #askAll<T>(path: string, question: object): Promise<T[]> {
    const contacts = this.#heard.flatMap((name) => this.#contacts.get(name) ?? []);
    const answers = await Promise.allSettled(contacts.map(({ host }) => this.#call<T>(host, path, question)));
    return answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
  }

  #call<T>(host: string, path: string, body?: object): Promise<T> {
    const { serverName: servername, inner } = this.#parts;
    const material = inner();
    if (this.#agent?.material !== material) {
      this.#agent?.agent.destroy();
      this.#agent = { material, agent: new https.Agent({ keepAlive: true, secureContext: material.context }) };
    }
    const options = {
      host,
      port: ports.peer,
      path,
      method: body ? 'POST' : 'GET',
      servername,
      agent: this.#agent.agent,
    };
    const headers = { 'content-type': 'application/json' };
    return new Promise((resolve, reject) => {
      const request = https.request({ ...options, headers, signal: AbortSignal.timeout(requestTimeoutMs) });
      request.on('response', (response) => resolve(json(response) as Promise<T>));
      request.on('error', reject).end(JSON.stringify(body));
    });
  }
}
