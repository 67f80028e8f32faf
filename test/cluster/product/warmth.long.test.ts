import { buildFiles } from '../../support/build.ts';
import { startPool, testSpec, through } from '../../support/cluster/pool.ts';

let pool, routers;
beforeAll(async () => {
  pool = await startPool(testSpec({ replicas: 3 }));
  routers = (await pool.routers()).map((pod) => through(pod, pool));
}, 300_000);

test('a hundred builds at once pass through two routers, each with its own context', async () => {
  const builds = Array.from({ length: 100 }, async (_, index) => {
    const context = { Dockerfile: 'FROM scratch\nCOPY number /', number: String(index) };
    return (await buildFiles(routers[index % 2], { route: `crowd-${index}`, context })).files.number;
  });
  expect(await Promise.all(builds)).toEqual(builds.map((_, index) => String(index)));
});
