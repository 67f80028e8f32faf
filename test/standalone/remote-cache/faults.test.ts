import { stepLogs, tryBuild } from '../../support/build.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { testFaults } from './faults.ts';
import { buildProject, exported, project } from './projects.ts';

const rig = testFaults(startS3, ['is silent', 'has lost its layers', 'has corrupt layers']);

async function exportedBy(route) {
  const router = await rig().fleet.newRouter();
  const built = await buildProject(router, { route });
  await exported(router, route);
  return { router, built };
}

test('a repo at its warm home asks the store nothing', async () => {
  const { router, built } = await exportedBy('warm');
  const { requests } = rig().store;
  requests.length = 0;
  expect(await buildProject(router, { route: 'warm' })).toMatchObject({ ran: [], files: built.files, warnings: [] });
  await router.kill('SIGTERM');
  expect(requests).toEqual([]);
});

test('builds that wait for one lost layer together all pass', async () => {
  const { router } = await exportedBy('crowd');
  await rig().emptyBuilder();
  rig().store.damage('blobs', 'missing');
  const versions = ['v2', 'v3', 'v4'];
  const builds = await Promise.all(versions.map((version) => buildProject(router, { route: 'crowd', version })));
  expect(builds.map(({ files }) => files.app.slice(0, 2))).toEqual(versions);
});

test('a step that fails on top of imported layers runs once, and is not blamed on the store', async () => {
  const { router } = await exportedBy('failing');
  await rig().emptyBuilder();
  const Dockerfile = project('v1').Dockerfile.replace('echo compile &&', 'echo compile && exit 3 &&');
  const { code, output } = await tryBuild(router, { route: 'failing', context: { ...project('v1'), Dockerfile } });
  expect([code, stepLogs(output)]).toEqual([1, ['compile']]);
  expect(output).toMatch(/>>> RUN echo compile[^]*exit code: 3/);
  expect(output).not.toContain('warning');
});
