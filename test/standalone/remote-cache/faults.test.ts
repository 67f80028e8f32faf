import { stepLogs, tryBuild } from '../../support/build.ts';
import { startS3 } from '../../support/stores/s3.ts';
import { newGate } from '../router/gate.ts';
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

test('a lost layer does not reach a build through another that has imported it and is busy elsewhere', async () => {
  const [router, gate] = [await rig().fleet.newRouter(), await newGate()];
  const Dockerfile = `${project('v1').Dockerfile.replace(/FROM scratch\n/, 'FROM scratch AS app\n')}FROM busybox AS slow
ARG WAIT=true
RUN sh -c "$WAIT" && touch /waited
FROM app
COPY --from=slow /waited /
`;
  const options = { route: 'loaded', context: { ...project('v1'), Dockerfile } };
  await buildProject(router, options);
  await exported(router, 'loaded');
  await rig().emptyBuilder();
  const busy = buildProject(router, { ...options, buildArgs: { WAIT: gate.wait } });
  await gate.reached();
  rig().store.damage('blobs', 'missing');

  const beside = await buildProject(router, { ...options, target: 'app' }).finally(() => gate.open());
  expect([beside.files.app.slice(0, 2), (await busy).files.app.slice(0, 2)]).toEqual(['v1', 'v1']);
});

test("a corrupt copy of a base image's layer does not keep the builder from pulling it", async () => {
  await rig().emptyBuilder();
  const { router, built } = await exportedBy('base');
  await rig().emptyBuilder();
  rig().store.damage(`blobs/${/extracting (sha256:\w+)/.exec(built.output)[1]}`, 'corrupt');
  const { files, warnings } = await buildProject(router, { route: 'base', version: 'v2' });
  expect([files.app.slice(0, 2), warnings.length]).toEqual(['v2', 1]);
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
