import type { Pool } from '../../api/pool.ts';
import { architecturesOf } from '../decisions/architecture.ts';
import type { Router } from '../decisions/fleet.ts';
import { notes } from '../resources/metadata.ts';
import type { Pass } from './pass.ts';
import { noteOnSettings } from './routers.ts';

/** It is kept on the routers' settings, which a backup has too. */
export const presentArchitecture = (pass: Pass, pool: Pool): string | undefined =>
  noteOnSettings(pass, pool, notes.architecture);

export function nextArchitecture(
  pass: Pass,
  pool: Pool,
  established: string | undefined,
  routers: Router[],
): string | undefined {
  const rows = routers.flatMap(({ report }) => report?.builders ?? []);
  const byBuilder = new Map(rows.flatMap(({ uid, architecture }) => (architecture ? [[uid, architecture]] : [])));
  const all = architecturesOf({
    asked: pool.spec.builder.architecture,
    established,
    reported: [...byBuilder.values()],
  });
  if (all.length > 0 && routers.some(({ report }) => report)) pass.findings.status.architectures = all;
  return all[0];
}
