import { startAzure } from '../../support/stores/azure.ts';
import { startRegistryStore } from '../../support/stores/registry.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { faults, testFaults } from './faults.ts';
import { buildProject, exported } from './projects.ts';

describe.each([
  ['s3', startS3],
  ['azblob', startAzure],
  ['registry', startRegistryStore],
])('%s', (_, startStore) => {
  const rig = testFaults(startStore, Object.keys(faults));

  // The gateway gives a build 3 s to begin, and Azure's exporter asks its store a question before that.
  test('a store that takes 4 s for each answer is written and read', async () => {
    const { store, fleet, emptyBuilder } = rig();
    const [router, options] = [await fleet.newRouter(), { route: 'slow', target: 'tests' }];
    const mend = store.fail({ delayMs: 4000, ...(store.remote.azblob ? { method: 'GET' } : { method: 'PUT' }) });
    const built = await buildProject(router, options);
    await exported(router, 'slow').finally(mend);
    await emptyBuilder();
    expect(await buildProject(router, options)).toMatchObject({ ran: [], files: built.files });
  });

  test('a lost manifest is as a first build', async () => {
    const { store, fleet, emptyBuilder } = rig();
    const router = await fleet.newRouter();
    for (const count of [1, 2]) {
      await emptyBuilder();
      store.damage('manifests', 'missing');
      expect(await buildProject(router, { route: 'lost' })).toMatchObject({
        ran: ['install', 'compile'],
        warnings: [],
      });
      await exported(router, 'lost', count);
    }
  });
});
