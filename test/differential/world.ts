/** A lone daemon, and a pool of three with a remote cache. One history at a time is played on both. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pruneToNothing } from '../support/builder.ts';
import { tempDir } from '../support/cleanup.ts';
import { buildctl } from '../support/clients.ts';
import { eventually } from '../support/eventually.ts';
import { startFleet } from '../support/fleet.ts';
import { succeeded } from '../support/process.ts';
import { startS3 } from '../support/stores/s3.ts';
import { newClients, startGate } from './clients.ts';
import { storeStates } from './histories.ts';
import { usesMount } from './judge.ts';
import { newProject, otherRoute, route } from './project.ts';

export async function startWorld({ collects = false } = {}) {
  const store = await startS3();
  const fleet = await startFleet({ builders: 3, builder: { env: store.env, collects } });
  await fleet.router.kill();
  const lone = await fleet.newBuilder('lone', { collects: false });
  const [daemons, gate] = [[lone, ...fleet.builders], await startGate()];
  let plays = 0;

  /** Gives what each build saw and made, on either side. `main` is the router to use. */
  async function play(history, main?: string) {
    const pool = await startPool(fleet, { s3: { ...store.remote.s3, prefix: `${plays++}/` } }, history.saves, main);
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

/**
 * The repo's home is never left to the ring: after a move its router knows one builder, and others only once a step needs
 * them. The bake's other key is pinned to the builder that is least often the repo's home.
 */
async function startPool({ builders, newRouter }, remote, saves, main) {
  let [home, before, third] = builders;
  const otherHome = third;
  const routes = [{ key: otherRoute, builder: otherHome.name, pinned: true }];
  const stateFile = join(tempDir({ 'routes.json': JSON.stringify({ version: 1, routes }) }), 'routes.json');
  const config = {
    stateFile,
    routing: { waitForHome: saves ? '12s' : '1s', retries: 1 },
    cache: { remote, mounts: { helperImage: 'busybox', saveEvery: saves && '1s' } },
  };
  const router = await newRouter({ builders: [home], config, main });
  const recorded = () => JSON.parse(readFileSync(stateFile, 'utf8')).routes.find(({ key }) => key === route);
  let [hasBuilt, listed] = [false, [home]];

  async function use(...wanted) {
    listed = wanted;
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

  /** Not in the middle of a move, which might then end on this builder. */
  async function add(builder) {
    await settled();
    if (!listed.includes(builder)) await use(...listed, builder);
  }

  return {
    router,
    homes: () => ({ [route]: home.name, [otherRoute]: otherHome.name }),
    hasBuilt: () => hasBuilt,
    built: () => (hasBuilt = true),
    settled,
    async move(back) {
      [home, before, third] = back ? [before, home, third] : [third, home, before];
      await use(home);
    },
    /** Builds of the other key then go to its own home. */
    addOtherHome: () => add(otherHome),
    async loseDisk() {
      await settled();
      await home.restart({ emptyCache: true });
      await use(...listed);
    },
    /** Waits for a save that began after this time. The judge tells whether there should have been one. */
    saved: (since) =>
      eventually(
        () =>
          router
            .logs('cache mounts saved')
            .some(({ timestamp, durationMs }) => Date.parse(timestamp) - durationMs > since),
        { timeoutMs: 40_000 },
      ).catch(() => undefined),
    async withoutHome(task) {
      await add(before);
      await home.kill();
      await task().finally(home.start);
      await use(...listed);
    },
  };
}

function newPlayer(history, { lone, pool, store, gate }) {
  const project = newProject(history.sharing);
  const events = [];
  const clients = newClients(project, gate);
  let mend = store.fail(storeStates[history.store]);
  let held;

  async function begin(step) {
    if (step.edit) project.edit(step.edit);
    const event = {
      ...step,
      number: events.length,
      source: project.source(),
      homes: pool.homes(),
      beganAt: Date.now(),
      beside: held?.event.number,
    };
    events.push(event);
    const sides = await Promise.all(
      [lone, pool.router].map((endpoint) => clients.launch(endpoint, step, event.number)),
    );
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

  /** A held build would keep a move from ending, and so another builder from being added. */
  async function prepare({ tool }) {
    await end();
    if (tool === 'bake') await pool.addOtherHome();
  }

  async function awaitSave() {
    const last = events.findLast(usesMount);
    const isSavable =
      last?.pool && last.kind !== 'lose' && !last.failover && !events.some(({ kind }) => kind === 'store');
    if (isSavable) await pool.saved(last.beganAt);
  }

  const actions = {
    async build(step) {
      // A repo that was never built has no home to fail over from.
      const failover = step.failover && pool.hasBuilt();
      if (failover || step.tool === 'bake') await prepare(step);
      await (failover ? pool.withoutHome(() => build(step)) : build({ ...step, failover }));
      if (step.awaitsSave && !held) await awaitSave();
    },
    'saved LLB': build,
    async begin(step) {
      await prepare(step);
      held = await begin(step);
    },
    async lose(step) {
      await prepare(step);
      await pool.settled();
      await pool.withoutHome((await begin(step)).finish);
    },
    end,
    async move(step) {
      events.push({ ...step, beside: held?.event.number });
      await pool.move(step.back);
      if (!held) await pool.settled();
    },
    async 'lose disk'(step) {
      await end();
      if (step.afterSave) await awaitSave();
      events.push(step);
      await pool.loseDisk();
      if (step.next) await actions.build(step.next);
    },
    async prune(step) {
      events.push(step);
      const prune = (endpoint) => buildctl(endpoint, ['prune', '--all']).then(succeeded);
      await Promise.all([prune(lone), pool.router.as('ops').then(prune)]);
    },
    store(step) {
      events.push(step);
      mend();
      mend = store.fail(storeStates[step.state]);
    },
    damage(step) {
      events.push(step);
      store.damage(step.what, step.how);
    },
  };

  return {
    events,
    play: (step) => actions[step.kind](step),
    async abandon() {
      mend();
      await clients.kill();
    },
  };
}
