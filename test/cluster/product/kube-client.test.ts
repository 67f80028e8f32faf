import { EventRecorder } from '../../../src/kube/event-recorder.ts';
import { kinds } from '../../../src/kube/kinds.ts';
import { createLogger } from '../../../src/telemetry/logger.ts';
import { ensureNamespace, kube, unique } from '../../support/cluster/api.ts';

const namespace = unique('client');
const log = createLogger('error');

beforeAll(() => ensureNamespace(namespace));

test('a deletion with a UID spares a successor of the same name', async () => {
  const metadata = { namespace, name: 'reborn' };
  const { uid } = (await kube.create(kinds.configMap, { metadata })).metadata;
  await kube.delete(kinds.configMap, metadata, { preconditions: { uid } });
  expect(await kube.get(kinds.configMap, metadata)).toBeUndefined();

  await kube.create(kinds.configMap, { metadata });
  await expect(kube.delete(kinds.configMap, metadata, { preconditions: { uid } })).rejects.toMatchObject({ code: 409 });
  await expect(kube.delete(kinds.configMap, { namespace, name: '' })).rejects.toThrow('not the name');
  expect(await kube.get(kinds.configMap, metadata)).toBeDefined();
});

test('an occurrence that repeats is one event', async () => {
  const about = await kube.create(kinds.configMap, { metadata: { namespace, name: 'noisy' } });
  const recorder = new EventRecorder(kube, log);
  for (const message of ['same', 'same', 'other', 'same']) {
    await recorder.record(about, { type: 'Warning', reason: 'Noise', message });
  }
  const { items } = await kube.list(kinds.event, {
    namespace,
    fieldSelector: `involvedObject.uid=${about.metadata.uid}`,
  });
  expect(items.map(({ message }) => message).sort()).toEqual(['other', 'same']);
});
