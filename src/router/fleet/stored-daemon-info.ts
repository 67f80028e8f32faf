import { z } from 'zod';
import type { DaemonInfo } from '../../buildkit/queries.ts';

const bytes = z
  .base64()
  .min(1)
  .transform((text) => Buffer.from(text, 'base64'));

/** A builder's first answers as text, for a router that starts while no builder runs. */
export const daemonInfoSchema = z.object({ workers: bytes, info: bytes, pong: bytes });
type Stored = z.input<typeof daemonInfoSchema>;

export const storedDaemonInfo = ({ workers, info, pong }: DaemonInfo): Stored => ({
  workers: workers.toString('base64'),
  info: info.toString('base64'),
  pong: pong.toString('base64'),
});

/** Only the version counts. The rest names the builder that answered, and would be written again for each. */
export const sameDaemonInfo = ({ info }: DaemonInfo, stored: Partial<Stored> | undefined): boolean =>
  info.toString('base64') === stored?.info;
