import { startSite } from '../../conformance/site.ts';
import { commonCases, compareSides } from '../../conformance/suite.ts';
import { tryBuild } from '../../support/build.ts';
import { startBuilder } from '../../support/builder.ts';
import { nodeIp } from '../../support/cluster/api.ts';
import { noCollection, startPool } from '../../support/cluster/pool.ts';

let sides;
beforeAll(async () => {
  const site = await startSite(nodeIp);
  const registries = [
    { host: 'docker.io', mirrors: [site.mirror.host] },
    ...site.registries.map(({ host }) => ({ host, plainHttp: true })),
  ];
  const [pool, lone, elsewhere] = await Promise.all([
    startPool({ buildkitd: { registries, ...noCollection }, storage: { whenDeleted: 'Delete' } }),
    startBuilder({ registries: site.registries }),
    startBuilder({ registries: site.registries }),
  ]);
  sides = { site, pool, lone, elsewhere };
});

describe('a default pool, which is rootless, against a lone daemon that runs as root', () => {
  compareSides(commonCases, () => sides);
});

describe('what rootless mode does differently', () => {
  const outcomes = (step) =>
    Promise.all(
      [sides.lone, sides.pool].map((endpoint) =>
        tryBuild(endpoint, { context: { Dockerfile: `FROM busybox\nRUN ${step}` } }),
      ),
    );

  test.each([
    ['make a device node', 'mknod /null c 1 3', 'Operation not permitted'],
    ['use an id above 65536', 'touch /file && chown 65537 /file', 'Invalid argument'],
  ])('a step cannot %s', async (_, step, error) => {
    expect(await outcomes(step)).toMatchObject([{ code: 0 }, { code: 1, output: expect.stringContaining(error) }]);
  });

  test("a step sees the daemon's process", async () => {
    expect(await outcomes('pidof buildkitd')).toMatchObject([{ code: 1 }, { code: 0 }]);
  });
});
