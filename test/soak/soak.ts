import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp } from '../support/cleanup.ts';
import { tools } from '../support/clients.ts';
import { isReady } from '../support/cluster/api.ts';
import { overfill } from '../support/cluster/disk.ts';
import { secondNode } from '../support/cluster/node.ts';
import { smallSpec, startPool, testSpec, withCollection, type Pool } from '../support/cluster/pool.ts';
import { holdBuild, startTraffic } from '../support/cluster/traffic.ts';
import { builderChanges, routerChanges } from './changes.ts';
import { rankOf, wanted } from './options.ts';
import { watchRouters } from './router-usage.ts';

/** Every change once in the first round, then those that leave the routers running. The seed decides the order. */
function* plan() {
  for (let round = 0; ; round++) {
    const rank = (name: string) => rankOf(`${round} ${name}`);
    const changes = Object.entries({ ...builderChanges, ...(round === 0 && routerChanges) });
    for (const [name, change] of changes.sort(([a], [b]) => rank(a).localeCompare(rank(b))))
      yield { name, change, round };
  }
}

const settled = (pool: Pool) =>
  pool.until(
    async ({ metadata, status }) =>
      status.observedGeneration === metadata.generation &&
      isReady({ metadata, status }) &&
      !status.rollovers &&
      (await pool.builders()).every(isReady),
    600_000,
  );

async function soak() {
  await secondNode.add();
  const [pool, small] = await Promise.all([
    startPool(testSpec({ replicas: 3, buildkitd: withCollection })),
    startPool(smallSpec({ storage: { size: '512Mi', storageClassName: 'bounded' }, buildkitd: withCollection })),
  ]);
  const began = Date.now();
  const routerUsage = watchRouters(pool);
  const clients = tools.map((tool) => startTraffic(() => pool.endpoint(), { tool, pauseMs: 1500, repos: 12 }));
  const long = { passed: 0, failures: [] };
  const outcomes = [long, ...clients.map(({ outcome }) => outcome)];
  const passed = () => outcomes.reduce((sum, outcome) => sum + outcome.passed, 0);
  const failures = () => outcomes.flatMap((outcome) => outcome.failures);

  let disk: string | undefined;
  overfill(small, 3).then(
    (peak) =>
      (disk = `three times a volume's size was written, and at most ${Math.round(peak * 100)}% of it was in use`),
    (error) => (disk = `FAILED: ${error.message}`),
  );

  let changes = 0;
  for (const { name, change, round } of plan()) {
    if (round > 0 && disk && passed() + failures().length >= wanted) break;
    const held = await holdBuild(await pool.endpoint(), { tool: tools[changes % 2] });
    const begun = await change(pool, held.builder);
    await sleep(15_000);
    await held.finish().then(
      () => (long.passed += 1),
      (error) => long.failures.push(`across ${name}: ${error.message}`),
    );
    await begun?.end;
    await settled(pool);
    console.log(
      `${new Date().toISOString()} change ${++changes}, ${name}: ${passed()} passed, ${failures().length} failed so far`,
    );
  }
  await Promise.all(clients.map((client) => client.stop()));

  for (const failure of failures()) console.log(`\nFAILED ${failure}`);
  console.table(routerUsage());
  console.log(`Disk: ${disk}`);
  const minutes = Math.round((Date.now() - began) / 60_000);
  console.log(
    `${passed()} builds passed and ${failures().length} failed, across ${changes} changes in ${minutes} minutes`,
  );
  return failures().length === 0 && !disk.startsWith('FAILED');
}

const isSound = await soak().finally(cleanUp);
process.exit(isSound ? 0 : 1);
