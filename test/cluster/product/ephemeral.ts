import { kinds } from '../../../src/kube/kinds.ts';
import { kube } from '../../support/cluster/api.ts';

/** Small, since each builder's size is set aside on the one node. */
export const ephemeral = { type: 'Ephemeral', size: '1Gi' };

/** Of each builder, by ordinal. */
export const disksOf = async (pool) =>
  (await pool.builders()).map(({ spec }) => {
    const { emptyDir, persistentVolumeClaim } = spec.volumes.find(({ name }) => name.startsWith('cache-'));
    return emptyDir ? 'emptyDir' : persistentVolumeClaim.claimName;
  });

export const messagesOf = async ({ namespace, name }) =>
  (await kube.list(kinds.event, { namespace, fieldSelector: `involvedObject.name=${name}` })).items.map(
    ({ message }) => message,
  );
