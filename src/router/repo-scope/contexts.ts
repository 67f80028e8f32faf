/**
 * A daemon syncs contexts with one key into one directory, where it takes a file of the same name, size and mtime as
 * unchanged. So a copy must be of this repo, and must not have missed a build.
 */
import { createHash, randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { limits } from '../../api/router-limits.ts';
import { Header } from '../../buildkit/grpc.ts';
import type { Headers } from '../../buildkit/http2/hpack.ts';
import { digestOf, sourceDefinition, sourcesIn } from '../../buildkit/llb.ts';
import { OwnBuild } from '../../buildkit/own-build.ts';
import { openEmptySession } from '../../buildkit/own-session.ts';
import type { RepoKey } from '../../repo-key/index.ts';
import type { Logger } from '../../telemetry/logger.ts';
import { pause, within } from '../../util/timing.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Attempt, Feature, Hooks } from '../jobs/feature.ts';
import type { BuilderGroup } from '../placement/group.ts';
import type { SharedOffer } from '../sessions/sessions.ts';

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

const isNamed = ({ source }: RepoKey): boolean => source !== 'client';
/** What begins a context key that no later build will have. */
const forOneSession = 'once-';

/**
 * A context whose repo is unknown shares its key with no other. One that several repos of a bake build from goes by the
 * first in the alphabet, whichever of them is first to need it.
 */
export function contextKey(repos: RepoKey[], clientsOwn: string): string {
  const [key] = repos.flatMap((repo) => (isNamed(repo) ? repo.key : [])).sort();
  const scope = key ? createHash('sha256').update(key).digest('hex').slice(0, 32) : forOneSession + randomUUID();
  return `${scope}:${clientsOwn}`;
}

export class Contexts implements Feature {
  readonly #log: Logger;
  /** The copies that go when their session does. */
  readonly #leftBehind = new WeakMap<SharedOffer, Map<string, Copy>>();
  /** For each copy, the repo's last change of builder that has been dealt with. */
  readonly #checked = new LRUCache<string, { switchedAt: string; done: Promise<void> }>({ max: maxCopiesKnown });

  constructor(log: Logger) {
    this.#log = log;
  }

  onAttempt(attempt: Attempt): Hooks {
    const encoded = `${Header.contextKey}-encoded`;
    return {
      sessionHeaders: (clients, repos) => ({
        [Header.contextKey]: contextKey(repos, String(clients[Header.contextKey] ?? '')),
        [encoded]: clients[encoded],
      }),
      sendSteps: async ({ frontend, frontendOpt }, send) => {
        if (frontend) await this.#beforeFrontend(attempt, frontendOpt);
        return send();
      },
      onSteps: async (_, refs) => {
        for (const { definition } of refs) await this.#beforeSync(attempt, definition);
      },
    };
  }

  /** Notes the copies that a frontend will make on its own account, whether or not it then succeeds. */
  async #beforeFrontend(attempt: Attempt, options: Record<string, string>): Promise<void> {
    if (isNamed(attempt.job.repo)) return;
    const named = Object.entries(options).flatMap(([option, value]) =>
      option.startsWith('context:') && value.startsWith('local:')
        ? [{ name: value.slice('local:'.length), hint: `${option}-.dockerignore` }]
        : [],
    );
    const dockerfile = options['dockerfilekey'] ?? 'dockerfile';
    const usual = ['context', 'context-.dockerignore'].map((hint) => ({ name: 'context', hint }));
    for (const copy of [{ name: dockerfile, hint: dockerfile }, ...usual, ...named]) {
      await this.#see(attempt, options[`local-sessionid:${copy.name}`], copy);
    }
  }

  /** Resolves when the definition's contexts may be synced. */
  async #beforeSync(attempt: Attempt, definition: Uint8Array): Promise<void> {
    for (const { identifier, attrs } of sourcesIn(definition)) {
      if (!identifier.startsWith('local://')) continue;
      const copy = { name: identifier.slice('local://'.length), hint: attrs['local.sharedkeyhint'] ?? '' };
      await this.#see(attempt, attrs['local.session'], copy);
    }
  }

  async #see(attempt: Attempt, sessionId: string | undefined, copy: Copy): Promise<void> {
    const { job, group, slot } = attempt;
    const offered = attempt.session(sessionId ?? '') ?? attempt.session(job.solve.session);
    const shared = offered && (await within(limits.solveMs, offered));
    if (!shared) return;
    const key = String(shared.headers[Header.contextKey]);
    if (key.startsWith(forOneSession)) return this.#discardLater(attempt, shared, copy);

    // Two edits elsewhere may have brought a file back to the size and time that it has here, with other contents.
    const name = digestOf(Buffer.from(JSON.stringify([slot.daemon.name, job.repo.key, key, copy])));
    const switchedAt = group.routes.get(job.repo.key)?.switchedAt;
    if (switchedAt && this.#checked.get(name)?.switchedAt !== switchedAt) {
      this.#checked.set(name, { switchedAt, done: discard(slot.daemon, shared.headers, [copy]) });
    }
    await this.#checked.get(name)?.done;
  }

  #discardLater({ group, slot: { daemon } }: Attempt, shared: SharedOffer, copy: Copy): void {
    const known = this.#leftBehind.get(shared);
    const copies = known ?? new Map<string, Copy>();
    if (copies.size < maxCopiesOfSession) copies.set(JSON.stringify(copy), copy);
    this.#leftBehind.set(shared, copies);
    if (!known) void shared.offer.ended.then(() => this.#cleanUp(group, daemon, shared.headers, copies));
  }

  /** An export that outlasts its build still has the copies loaded. */
  async #cleanUp(
    { reservations }: BuilderGroup,
    daemon: Daemon,
    headers: Headers,
    copies: Map<string, Copy>,
  ): Promise<void> {
    do await pause(letGoMs);
    while (reservations.exportsOn(daemon.name));
    if (!daemon.up) return;
    await discard(daemon, headers, [...copies.values()]);
    this.#log.debug('context discarded', { builder: daemon.name });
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
