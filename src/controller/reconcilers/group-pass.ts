import type { V1PersistentVolumeClaim, V1Pod } from '@kubernetes/client-node';
import { idOfGroup } from '../../api/group.ts';
import { groupOf } from '../../api/pod-state.ts';
import type { KubeObject } from '../../kube/kinds.ts';
import { DiskSurvey } from '../disk-survey.ts';
import type { Group } from '../group.ts';
import type { Standing } from '../resources/router-settings.ts';
import { claimsOf, noFindings, podsOf, type GroupMemory, type Pass } from './pass.ts';

/** The part of a pass that is about one group. Its findings are its own, and become the pool's at the end. */
export interface GroupPass extends Pass, Standing {
  groupMemory: GroupMemory;
}

export function passOver(pass: Pass, standing: Standing): GroupPass {
  const id = idOfGroup(standing.group);
  const groupMemory = pass.memory.groups.get(id) ?? { disks: new DiskSurvey(), writtenOff: [] };
  pass.memory.groups.set(id, groupMemory);
  return { ...pass, ...standing, groupMemory, findings: noFindings() };
}

export const isOf = (group: Group, object: KubeObject): boolean => idOfGroup(groupOf(object)) === idOfGroup(group);

export const buildersOf = (pass: GroupPass): V1Pod[] => podsOf(pass, 'builder').filter((pod) => isOf(pass.group, pod));

/** Of every security mode, unless one's `volume` is given. */
export const claimsOfGroup = (pass: GroupPass, volume?: string): V1PersistentVolumeClaim[] =>
  claimsOf(pass, volume).filter((claim) => isOf(pass.group, claim));
