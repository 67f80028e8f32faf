import { uidOf } from '../../api/pod-state.ts';
import { architecturesOf } from '../decisions/architecture.ts';
import type { Router } from '../decisions/fleet.ts';
import type { Group } from '../group.ts';
import { notes } from '../resources/metadata.ts';
import { buildersOf, type GroupPass } from './group-pass.ts';
import type { Pass } from './pass.ts';
import { noteOnSettings } from './routers.ts';

/** It is kept on the routers' settings, which a backup has too. */
export const presentArchitecture = (pass: Pass, group: Group): string | undefined =>
  noteOnSettings(pass, group, notes.architecture);

export function nextArchitecture(pass: GroupPass, routers: Router[]): string | undefined {
  const own = new Set(buildersOf(pass).map(uidOf));
  const rows = routers.flatMap(({ report }) => report?.builders.filter(({ uid }) => own.has(uid)) ?? []);
  const byBuilder = new Map(rows.flatMap(({ uid, architecture }) => (architecture ? [[uid, architecture]] : [])));
  const all = architecturesOf({
    asked: pass.group.spec.builder.architecture,
    established: pass.architecture,
    reported: [...byBuilder.values()],
  });
  if (all.length > 0 && routers.some(({ report }) => report)) pass.findings.status.architectures = all;
  return all[0];
}
