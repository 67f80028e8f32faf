import { groupsIn } from '../../../src/api/pool-groups.ts';
import { poolSpecSchema } from '../../../src/api/pool-spec.ts';
import { groupIn } from '../../../src/controller/group.ts';

export const now = new Date('2030-01-01T00:00:00Z');
export const after = (ms: number) => new Date(now.getTime() + ms);

const envelope = (kind: string, namespace: string, name: string) => ({
  apiVersion: 'buildkitpool.dev/v1alpha1',
  kind,
  metadata: { namespace, name, uid: `uid-of-${name}`, generation: 1 },
});

export const poolWith = (spec = {}) => ({ ...envelope('BuildkitPool', 'ci', 'web'), spec: poolSpecSchema.parse(spec) });

/** A group of the pool with this spec: the main one, unless another is named. */
export function groupWith(spec = {}, name = 'main') {
  const pool = poolWith(spec);
  return groupIn(
    pool,
    groupsIn(pool.spec).find((group) => group.name === name),
  );
}

export const clientIn = (namespace: string, spec = {}) => ({
  ...envelope('BuildkitClient', namespace, 'agents'),
  spec: { poolRef: { name: 'web', namespace: 'ci' }, role: 'build', ...spec },
});

/** A builder that is up to date and serving, but for what is given. */
export const builder = (ordinal: number, state = {}) => ({
  name: `web-builder-${ordinal}`,
  ordinal,
  running: true,
  ready: true,
  unreached: false,
  terminating: false,
  failed: false,
  lost: false,
  hasSpec: true,
  hasCertificates: true,
  hasVolume: true,
  builds: 0,
  drained: false,
  ...state,
});
