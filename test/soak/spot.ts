/** Builds on builders without volumes, of which one is deleted by force each minute. */
import { setTimeout as sleep } from 'node:timers/promises';
import { cacheMountProbe, markCacheMount } from '../support/build.ts';
import { cleanUp } from '../support/cleanup.ts';
import { tools } from '../support/clients.ts';
import { withCollection } from '../support/cluster/pool.ts';
import { deleteByForce, startSpotPool } from '../support/cluster/spot.ts';
import { startS3 } from '../support/stores/s3.ts';
import { rankOf, wanted } from './options.ts';
import { watchRouters } from './router-usage.ts';

const [builders, repos, clients, leastFound] = [3, 12, 3, 0.95];

/** Long enough that a builder is often lost in the middle of a step. */
const context = { Dockerfile: cacheMountProbe.Dockerfile.replace('&& touch', '&& sleep 2 && touch') };

const draw = (name: string, count: number) => parseInt(rankOf(name).slice(0, 8), 16) % count;

async function soak() {
  const pool = await startSpotPool(startS3, {
    replicas: builders,
    mounts: { saveEvery: '30s' },
    buildkitd: withCollection,
  });
  const [began, routerUsage] = [Date.now(), watchRouters(pool)];
  const tally = { passed: 0, repeats: 0, found: 0, foundLast: 0, restored: 0, retried: 0, losses: 0 };
  const [failures, lastMarks] = [[] as string[], new Map<string, string>()];

  async function buildOne(number: number) {
    const [route, mark] = [`repo-${draw(`build ${number}`, repos)}`, `build-${number}`];
    const last = lastMarks.get(route);
    const { found, output } = await markCacheMount(pool, mark, { route, context, tool: tools[number % 2] });
    lastMarks.set(route, mark);
    const facts = {
      passed: true,
      repeats: last,
      found: last && found.length > 0,
      foundLast: found.includes(last),
      restored: output.includes('restored, as saved'),
      retried: output.includes('starts again'),
    };
    for (const [fact, holds] of Object.entries(facts)) tally[fact] += holds ? 1 : 0;
    if (last && found.length === 0) console.log(`${mark} found its mount empty: ${output.match(/\[pool\].*/g)}`);
  }

  const losing = setInterval(async () => {
    const name = `web-builder-${draw(`loss ${tally.losses++}`, builders)}`;
    await deleteByForce(pool, name);
    console.log(
      `${new Date().toISOString()} ${name} deleted: ${tally.passed} passed, ${failures.length} failed so far`,
    );
  }, 60_000);
  let next = 0;
  const client = async () => {
    for (; next < wanted; await sleep(500)) await buildOne(next++).catch((error) => failures.push(error.message));
  };
  await Promise.all(Array.from({ length: clients }, client));
  clearInterval(losing);

  for (const failure of failures) console.log(`\nFAILED ${failure}`);
  console.table(routerUsage());
  const share = (count: number) => `${count} (${((100 * count) / tally.repeats).toFixed(1)}%)`;
  const minutes = Math.round((Date.now() - began) / 60_000);
  console.log(
    `${tally.passed} builds passed and ${failures.length} failed, across ${tally.losses} losses in ${minutes} minutes`,
  );
  console.log(`${tally.retried} started again, and ${tally.restored} had their mounts restored`);
  console.log(
    `Of ${tally.repeats} repeat builds, ${share(tally.found)} found their mounts, and ${share(tally.foundLast)} the last build's file`,
  );
  return failures.length === 0 && tally.found >= leastFound * tally.repeats;
}

const isSound = await soak().finally(cleanUp);
process.exit(isSound ? 0 : 1);
