import type { SolveRequest } from '../../buildkit/messages.ts';
import type { Client } from '../accept/identify.ts';
import { eachMessage, relay } from '../calls/relay.ts';
import { keyOf, type RepoKey } from '../../repo-key/index.ts';
import type { Services } from '../services.ts';
import { addToSolve, namespaceFor } from './additions.ts';
import type { Job } from './job.ts';

export function repoOf(solve: SolveRequest, client: Client, hostnames: string[]): RepoKey | { refusal: string } {
  const imageNames = [...solve.exporters.map(({ attrs }) => attrs), solve.legacyExporterAttrs].flatMap(
    ({ name }) => name ?? [],
  );
  const { serverName, name: clientName } = client;
  return keyOf({ attrs: solve.frontendAttrs, serverName, hostnames, imageNames, clientName });
}

/** buildx opens a build of its own just to read the daemon's capabilities. Until it asks for more, we answer. */
const mayNeedNoBuilder = ({ internal, frontend, definition }: SolveRequest): boolean =>
  internal && !frontend && definition.length === 0;

export async function serveSolve(job: Job, bytes: Buffer, client: Client, services: Services): Promise<void> {
  const { call, solve, repo } = job;
  if (!mayNeedNoBuilder(solve) || !services.fleet.introduction()) job.start();
  if (solve.internal) return relay(call, (await job.seat).link);

  services.journal.follow(job, client.name);
  const seat = await job.seat;
  const { cache } = services.config();
  const remote = (job.cache = services.remoteCache.forBuild(job, seat.daemon, cache.remote));
  job.additions = { namespace: namespaceFor(repo, cache), ...remote?.additions };
  const replies = remote && eachMessage((reply) => remote.editSolveReply(reply));
  relay(call, seat.link, {
    request: addToSolve(bytes, solve, job.additions),
    replies,
    beforeEnd: remote?.deferred?.beforeSolveEnds,
  });
}
