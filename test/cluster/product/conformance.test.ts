import { compareSides, sampleCases } from '../../conformance/suite.ts';
import { tryBuild } from '../../support/build.ts';
import { startSides } from './conformance.ts';

let sides;
beforeAll(async () => (sides = await startSides()));

describe('a default pool, which is rootless, against a lone daemon that runs as root', () => {
  // The standalone suite runs every case, and so does the long one on a cluster.
  compareSides(sampleCases, () => sides);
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
