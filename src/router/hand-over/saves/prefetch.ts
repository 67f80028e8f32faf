import type { GatewaySolveRequest } from '../../../buildkit/messages.ts';
import { onBehalfOf, OwnBuild } from '../../../buildkit/own-build.ts';
import type { Attempt } from '../../jobs/feature.ts';

/**
 * Has the builder pull these images of a build's while the build waits. The build then joins a pull that is still under
 * way, and meets any error for itself.
 */
export async function prefetch(
  { job, slot, over }: Attempt,
  { sourcePolicies }: GatewaySolveRequest,
  images: Uint8Array[],
): Promise<void> {
  if (images.length === 0) return;
  const build = new OwnBuild(slot.link, over, onBehalfOf(job.solve));
  await Promise.allSettled(images.map((definition) => build.unpack({ definition, sourcePolicies })));
  await build.end().catch(() => undefined);
}
