import type { V1PersistentVolumeClaim, V1StatefulSet } from '@kubernetes/client-node';
import { sizeBytes } from '../../api/size.ts';
import { progressing, type Problem } from '../problem.ts';
import type { AskedClaim } from '../resources/builder-set.ts';
import { jsonNoteOn, notes } from '../resources/metadata.ts';

type Claim = V1PersistentVolumeClaim;

const requested = (claim: Claim | undefined): number => sizeBytes(claim?.spec?.resources?.requests?.storage ?? '0');
const granted = (claim: Claim): number => sizeBytes(claim.status?.capacity?.storage ?? '0');

/** Kubernetes resizes no claim before it is bound. */
const bound = (claims: Claim[]): Claim[] =>
  claims.filter(({ status, metadata }) => status?.phase === 'Bound' && !metadata?.deletionTimestamp);

export const claimsToGrow = (claims: Claim[], size: string): Claim[] =>
  bound(claims).filter((claim) => requested(claim) < sizeBytes(size));

/** Not what the set has, which admission may have given a class or a size of its own. */
function askedClaim(set: V1StatefulSet | undefined): AskedClaim {
  const { metadata, spec } = set?.spec?.volumeClaimTemplates?.[0] ?? {};
  const held = {
    volume: metadata?.name,
    storageClassName: spec?.storageClassName,
    size: spec?.resources?.requests?.storage,
  };
  return jsonNoteOn(set, notes.claim) ?? held;
}

export const volumeSizeOf = (set: V1StatefulSet | undefined): string | undefined => askedClaim(set).size;

/**
 * The bytes that garbage collection may count on. It moves in one step, once every volume in use has the new size:
 * a limit above a volume's real size would fill it, and each change restarts the builders.
 */
export function capacityOf(claimsInUse: Claim[], size: string, previous: number | undefined): number {
  const smallest = Math.min(sizeBytes(size), ...bound(claimsInUse).map(granted));
  return smallest === sizeBytes(size) ? smallest : Math.min(previous ?? smallest, sizeBytes(size));
}

/** A set's claim template is immutable, so any difference takes a new set. */
export function needsNewSet(live: V1StatefulSet, desired: V1StatefulSet): boolean {
  const [from, to] = [askedClaim(live), askedClaim(desired)];
  return (
    from.volume !== to.volume ||
    from.storageClassName !== to.storageClassName ||
    sizeBytes(from.size ?? '0') !== sizeBytes(to.size ?? '0')
  );
}

/** For the set that stays: what cannot be changed is sent back as admission left it. */
export function asUpdateOf(live: V1StatefulSet | undefined, desired: V1StatefulSet): V1StatefulSet {
  if (!live?.spec || !desired.spec) return desired;
  const { selector, volumeClaimTemplates } = live.spec;
  return { ...desired, spec: { ...desired.spec, selector, volumeClaimTemplates } };
}

export function growthOf(claimsInUse: Claim[]): Problem[] {
  return bound(claimsInUse)
    .filter((claim) => granted(claim) < requested(claim))
    .map(({ metadata, spec, status }) => {
      const size = spec?.resources?.requests?.storage;
      const failure = status?.conditions?.find(({ type }) => type.endsWith('ResizeError'));
      if (failure) {
        const message = `volume ${metadata?.name} cannot grow to ${size}: ${failure.message}. Check the storage driver and its quota.`;
        return { reason: 'VolumeCannotGrow', message };
      }
      const onNode = status?.conditions?.some(({ type }) => type === 'FileSystemResizePending');
      const hint = onNode ? "; if its driver cannot resize a mounted volume, delete the builder's pod" : '';
      return progressing(`waiting for volume ${metadata?.name} to grow to ${size}${hint}`);
    });
}
