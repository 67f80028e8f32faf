/**
 * A daemon syncs contexts with one key into one directory, where it takes a file of the same name, size and mtime as
 * unchanged. So a copy must be of this repo, and must not have missed a build.
 */
import { createHash, randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Header } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import { sourceDefinition, sourcesIn } from '../../buildkit/llb.ts';
import { OwnBuild } from '../../buildkit/own-build.ts';
import { openEmptySession } from '../../buildkit/own-session.ts';
import { pause } from '../../kube/timing.ts';
import type { RepoKey } from '../../repo-key/index.ts';
import type { Call } from '../calls/call.ts';
import { Rendezvous } from '../calls/rendezvous.ts';
import type { Daemon } from '../fleet/daemon.ts';
import { limits } from '../limits.ts';
import type { RouteBook } from '../routes/route-book.ts';
import { sessionsOf, type Job } from './job.ts';

const maxCopiesKnown = 50_000;
const maxCopiesOfSession = 256;
const discardTimeoutMs = 10_000;
/** A build that was cancelled takes a moment to let go of its context. */
const letGoMs = 500;

/** With the session's key, these name a directory on the daemon. */
interface Copy {
  name: string;
  hint: string;
}

interface Shared {
  headers: Headers;
  /** Absent for a named repo, whose copies stay. */
  leftBehind?: Map<string, Copy>;
}

/** A context whose repo is unknown shares its key with no other. */
export function contextKey(repo: RepoKey | undefined, clientsOwn: string): string {
  const scope = isNamed(repo) ? repo.key : randomUUID();
  return `${createHash('sha256').update(scope).digest('hex').slice(0, 32)}:${clientsOwn}`;
}

const isNamed = (repo: RepoKey | undefined): repo is RepoKey => repo !== undefined && repo.source !== 'client';

interface Parts {
  routes: RouteBook;
  /** Resolves when no export has steps loaded on the builder. */
  exportsEnded: (builder: string) => Promise<void>;
}

export class Contexts {
  readonly #parts: Parts;
  /** By connection and session. */
  readonly #sessions = new WeakMap<object, Rendezvous<Shared>>();
  /** For each copy, the repo's last change of builder that has been dealt with. */
  readonly #checked = new LRUCache<string, { switchedAt: string; done: Promise<void> }>({ max: maxCopiesKnown });

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Gives the headers under which the session is to be relayed. */
  open(session: Call, connection: object, daemon: Daemon, repo: RepoKey | undefined): Headers {
    const encoded = `${Header.contextKey}-encoded`;
    const headers = {
      [Header.contextKey]: contextKey(repo, session.header(Header.contextKey)),
      [encoded]: session.headers[encoded],
    };
    const shared: Shared = { headers, leftBehind: isNamed(repo) ? undefined : new Map() };
    const [sessions, id] = [this.#sessionsOf(connection), session.header(Header.sessionId)];
    sessions.offer(id, shared);
    session.onOver(() => {
      sessions.withdraw(id, shared);
      if (shared.leftBehind) void this.#cleanUp(daemon, headers, shared.leftBehind);
    });
    return headers;
  }

  /** Notes the copies that a frontend will make on its own account, whether or not it then succeeds. */
  async beforeFrontend(job: Job, options: Record<string, string>): Promise<void> {
    if (isNamed(job.repo)) return;
    const named = Object.entries(options).flatMap(([option, value]) =>
      option.startsWith('context:') && value.startsWith('local:')
        ? [{ name: value.slice('local:'.length), hint: `${option}-.dockerignore` }]
        : [],
    );
    const dockerfile = options['dockerfilekey'] ?? 'dockerfile';
    const usual = ['context', 'context-.dockerignore'].map((hint) => ({ name: 'context', hint }));
    for (const copy of [{ name: dockerfile, hint: dockerfile }, ...usual, ...named]) {
      await this.#see(job, options[`local-sessionid:${copy.name}`], copy);
    }
  }

  /** Resolves when the definition's contexts may be synced. */
  async beforeSync(job: Job, definition: Uint8Array): Promise<void> {
    if (isNamed(job.repo) && !this.#parts.routes.get(job.repo.key)?.switchedAt) return;
    for (const { identifier, attrs } of sourcesIn(definition)) {
      if (!identifier.startsWith('local://')) continue;
      const copy = { name: identifier.slice('local://'.length), hint: attrs['local.sharedkeyhint'] ?? '' };
      await this.#see(job, attrs['local.session'], copy);
    }
  }

  async #see(job: Job, sessionId: string | undefined, copy: Copy): Promise<void> {
    const id = sessionsOf(job.solve).find((one) => one === sessionId) ?? job.solve.session;
    const shared = id && (await this.#sessionsOf(job.connection).wait(id, limits.solveMs, job.call.over));
    if (!shared) return;
    const { daemon } = await job.seat;
    const name = JSON.stringify([daemon.name, shared.headers[Header.contextKey], copy]);
    if (shared.leftBehind)
      return void (shared.leftBehind.size < maxCopiesOfSession && shared.leftBehind.set(name, copy));

    // Two edits elsewhere may have brought a file back to the size and time that it has here, with other contents.
    const switchedAt = this.#parts.routes.get(job.repo.key)?.switchedAt;
    if (switchedAt && this.#checked.get(name)?.switchedAt !== switchedAt) {
      this.#checked.set(name, { switchedAt, done: discard(daemon, shared.headers, [copy]) });
    }
    await this.#checked.get(name)?.done;
  }

  async #cleanUp(daemon: Daemon, headers: Headers, copies: Map<string, Copy>): Promise<void> {
    if (copies.size === 0) return;
    await pause(letGoMs);
    await this.#parts.exportsEnded(daemon.name);
    if (daemon.up) await discard(daemon, headers, [...copies.values()]);
  }

  #sessionsOf(connection: object): Rendezvous<Shared> {
    const sessions = this.#sessions.get(connection) ?? new Rendezvous();
    this.#sessions.set(connection, sessions);
    return sessions;
  }
}

/** A daemon removes a copy whose sync has failed, and one from a session with no files does. Never rejects. */
async function discard(daemon: Daemon, headers: Headers, copies: Copy[]): Promise<void> {
  const signal = AbortSignal.timeout(discardTimeoutMs);
  await daemon
    .use(async (link) => {
      const session = openEmptySession(link, headers);
      const build = new OwnBuild(link, signal, { session });
      for (const { name, hint } of copies) {
        // Sources that differ only in their hint would be merged into one.
        const attrs = {
          'local.unique': session,
          'local.sharedkeyhint': hint,
          'local.followpaths': JSON.stringify([hint]),
        };
        await build.solve({ definition: sourceDefinition({ identifier: `local://${name}`, attrs }) }).catch(() => '');
      }
      await build.end();
    })
    .catch(() => undefined);
}
