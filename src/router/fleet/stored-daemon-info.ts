import { z } from 'zod';
import { describeVersion, describeWorker, type DaemonInfo } from '../../buildkit/queries.ts';

const bytes = z
  .base64()
  .min(1)
  .transform((text) => Buffer.from(text, 'base64'));

/** A builder's first answers as text, for a router that starts while no builder runs. */
export const daemonInfoSchema = z.object({ workers: bytes, info: bytes, pong: bytes }).refine(isReadable);
type Stored = z.input<typeof daemonInfoSchema>;

function isReadable(daemonInfo: DaemonInfo): boolean {
  try {
    return Boolean(describeVersion(daemonInfo) && describeWorker(daemonInfo.workers));
  } catch {
    return false;
  }
}

export const storedDaemonInfo = ({ workers, info, pong }: DaemonInfo): Stored => ({
  workers: workers.toString('base64'),
  info: info.toString('base64'),
  pong: pong.toString('base64'),
});

/** Only the version and the architecture count. The rest names the builder that answered, and differs for each. */
export function sameDaemonInfo({ info, workers }: DaemonInfo, stored: Partial<Stored> | undefined): boolean {
  const { data: known } = daemonInfoSchema.safeParse(stored);
  return (
    known?.info.equals(info) === true &&
    describeWorker(known.workers).architecture === describeWorker(workers).architecture
  );
}
