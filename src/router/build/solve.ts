import type { Client } from '../accept/identify.ts';
import { relay } from '../calls/relay.ts';
import type { Services } from '../services.ts';
import { addToSolve, namespaceFor } from './additions.ts';
import { drive, namesItsSteps, withoutSteps } from './drive.ts';
import type { Job } from './job.ts';

export async function serveSolve(job: Job, bytes: Buffer, client: Client, services: Services): Promise<void> {
  const { call, solve } = job;
  const isDriven = namesItsSteps(bytes);
  // Otherwise we answer until the client asks for more. It may name its repo only then, and buildx opens an internal
  // build just to read the daemon's capabilities.
  const isSettled = isDriven || (job.repo.source === 'argument' && !solve.internal);
  if (isSettled || !services.fleet.introduction()) job.start();
  if (!solve.internal) services.journal.follow(job, client.name);

  const { link } = await job.seat;
  const namespace = namespaceFor(job.repo, services.config().cache);
  const request = addToSolve(isDriven ? withoutSteps(bytes) : bytes, solve, namespace);
  relay(call, link, { request, beforeEnd: job.cache?.beforeSolveEnds });
  if (isDriven) await drive(job, bytes, services);
}
