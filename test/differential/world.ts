/** A lone daemon, and a pool of three with a remote cache. One history at a time is played on both. */
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pruneToNothing } from '../support/builder.ts';
import { poolLines, readFiles, startBuild } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { buildctl, startBuildctl } from '../support/clients.ts';
import { eventually } from '../support/eventually.ts';
import { startFleet } from '../support/fleet.ts';
import { serve } from '../support/network.ts';
import { succeeded } from '../support/process.ts';
import { startS3 } from '../support/stores/s3.ts';
import { storeStates } from './histories.ts';
import { newProject } from './project.ts';

const route = 'shop';
/** No build of a history needs a tenth of this, so one that takes longer hangs. */
const hangsAfterMs = 120_000;

export async function startWorld({ collects = false } = {}) {
  const store = await startS3();
  const fleet = await startFleet({ builders: 3, builder: { env: store.env, collects } });
  await fleet.router.kill();
  const lone = await fleet.newBuilder('lone', { collects: false });
  const [daemons, gate] = [[lone, ...fleet.builders], await startGate()];
  let plays = 0;

  /** Gives what each build saw and made, on either side. `main` is the router to use. */
  async function play(history, main?: string) {
    const pool = await startPool(fleet, { s3: { ...store.remote.s3, prefix: `${plays++}/` } }, main);
    const player = newPlayer(history, { lone, pool, store, gate });
    try {
      for (const step of history.steps) await player.play(step);
      await player.play({ kind: 'end' });
      await player.abandon();
      await pool.settled();
      await pool.router.kill('SIGTERM');
      await Promise.all(daemons.map(pruneToNothing));
      return player.events;
    } catch (error) {
      await Promise.all([player.abandon(), pool.router.kill()]);
      await Promise.all(daemons.map((daemon) => daemon.restart({ emptyCache: true })));
      throw new Error(`${error.message}\nThe router's log:\n${pool.router.process().output().slice(-4000)}`, {
        cause: error,
      });
    }
  }
  return { play };
}

/** Holds each request until `open` is called for its path. */
async function startGate() {
  const waiting = new Map();
  const host = await serve(createServer((request, response) => waiting.set(request.url.slice(1), response)));
  let paths = 0;
  return () => {
    const path = `${paths++}`;
    return { url: `http://${host}/${path}`, reached: () => waiting.has(path), open: () => waiting.get(path)?.end() };
  };
}

/** The repo's home is never left to the ring: its router knows one builder, and another only during a failover. */
async function startPool({ builders, newRouter }, remote, main) {
  let [home, before, third] = builders;
  const stateFile = join(tempDir(), 'routes.json');
  const config = { stateFile, routing: { waitForHome: '1s' }, cache: { remote, mounts: { helperImage: 'busybox' } } };
  const router = await newRouter({ builders: [home], config, main });
  const recorded = () => JSON.parse(readFileSync(stateFile, 'utf8')).routes.find(({ key }) => key === route);
  let hasBuilt = false;

  async function use(...listed) {
    const reloads = router.logs('configuration reloaded').length;
    // The comment makes it a change, whatever the list was.
    router.writeConfig(
      `# ${reloads}\n${JSON.stringify({ ...router.config, builders: listed.map(({ name, address }) => ({ name, address })) })}`,
    );
    await router.logged({ message: 'configuration reloaded' }, reloads + 1);
    for (const { name } of listed)
      await eventually(async () => (await router.metric('bkpool_builder_up', { builder: name })) === 1);
  }
  const settled = () =>
    !hasBuilt || eventually(() => expect(recorded()).toMatchObject({ builder: home.name, cacheAt: home.name }));

  return {
    router,
    built: () => (hasBuilt = true),
    settled,
    async move(back) {
      [home, before, third] = back ? [before, home, third] : [third, home, before];
      await use(home);
    },
    async withoutHome(task) {
      await settled();
      await use(home, before);
      await home.kill();
      await task().finally(home.start);
      await use(home, before);
    },
  };
}

function newPlayer(history, { lone, pool, store, gate }) {
  const project = newProject(history.sharing);
  const events = [];
  const clients = [];
  let mend = store.fail(storeStates[history.store]);
  let held;

  async function launch(endpoint, step, number) {
    const [dest, stop] = [tempDir(), step.kind === 'begin' ? gate() : undefined];
    const args = [
      '--output',
      `type=local,dest=${dest}`,
      '--secret',
      'id=build,env=BUILD',
      ...(step.noCache ? ['--no-cache'] : []),
    ];
    const env = { BUILD: `${number}` };
    const saved = ['build', '--local', `context=${project.dir}`, '--opt', `build-arg:BUILDKIT_POOL_ROUTE=${route}`];
    const buildArgs = { ...env, GATE: stop?.url ?? '' };
    const target = step.usesMount === false ? 'layers' : undefined;
    const client =
      step.kind === 'saved LLB'
        ? startBuildctl(endpoint, [...saved, ...args], { env, input: project.saved })
        : await startBuild(endpoint, { tool: step.tool, context: project.dir, route, buildArgs, target, args, env });
    clients.push(client);
    if (stop) await client.until(stop.reached, hangsAfterMs);

    async function finish() {
      stop?.open();
      await eventually(client.hasEnded, { timeoutMs: hangsAfterMs, intervalMs: 20 }).catch(() => client.kill());
      const { output } = succeeded(await client.done);
      return { files: readFiles(dest), said: poolLines(output) };
    }
    return { finish, cancel: () => client.kill('SIGINT') };
  }

  async function begin(step) {
    if (step.edit) project.edit(step.edit);
    const event = { ...step, number: events.length, source: project.source(), beside: held?.event.number };
    events.push(event);
    const sides = await Promise.all([lone, pool.router].map((endpoint) => launch(endpoint, step, event.number)));
    pool.built();
    const finish = async () => ([event.lone, event.pool] = await Promise.all(sides.map((side) => side.finish())));
    return { event, finish, cancel: () => Promise.all(sides.map((side) => side.cancel())) };
  }

  async function end({ cancelled = false } = {}) {
    const build = held;
    held = undefined;
    await (cancelled ? build?.cancel() : build?.finish());
  }

  async function build(step) {
    const { finish } = await begin(step);
    // It will wait for the lock.
    const isBlocked = held && history.sharing === 'locked' && step.usesMount;
    await Promise.all([finish(), isBlocked && sleep(700).then(() => end())]);
  }

  const actions = {
    build: (step) => (step.failover ? end().then(() => pool.withoutHome(() => build(step))) : build(step)),
    'saved LLB': build,
    begin: async (step) => (held = await end().then(() => begin(step))),
    end,
    async move(step) {
      events.push({ ...step, beside: held?.event.number });
      await pool.move(step.back);
      if (!held) await pool.settled();
    },
    async prune(step) {
      events.push(step);
      const prune = (endpoint) => buildctl(endpoint, ['prune', '--all']).then(succeeded);
      await Promise.all([prune(lone), pool.router.as('ops').then(prune)]);
    },
    store({ state }) {
      mend();
      mend = store.fail(storeStates[state]);
    },
    damage: ({ what, how }) => store.damage(what, how),
  };

  return {
    events,
    play: (step) => actions[step.kind](step),
    async abandon() {
      mend();
      await Promise.all(clients.map((client) => client.kill()));
    },
  };
}
