/** Two builders, and the routers that move a repo between them. */
import { join } from 'node:path';
import { buildFiles } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { startFleet } from '../../support/fleet.ts';
import { newGate } from './gate.ts';
import { meteredPort } from './slow-link.ts';

export const MiB = 2 ** 20;
const cache = { mounts: { helperImage: 'busybox' } };

export let fleet, old, next;
beforeAll(async () => {
  fleet = await startFleet({ builders: 2 });
  [old, next] = fleet.builders;
  await fleet.router.kill();
});

export const only = ({ name, address }) => ({ builders: [{ name, address }] });
export const withState = () => ({ stateFile: join(tempDir(), 'routes.json') });

const routers = [];
export async function newRouter(builder, config = withState()) {
  routers.push(await fleet.newRouter({ builders: [builder], config: { cache, ...config } }));
  return routers.at(-1);
}
afterEach(() => Promise.all(routers.splice(0).map((router) => router.kill())));

/** The log's record of a repo's hand-over, whichever way it ended. */
const ended = (router, key) => router.logged({ key, from: old.name });
export async function handedOver(router, key) {
  const record = await ended(router, key);
  expect([record.message, record.error]).toEqual(['cache mounts handed over', undefined]);
  return record;
}
export const failure = async (router, key) => (await ended(router, key)).error;

/** Runs a script in a cache mount, and gives what it printed. */
export async function inMount(router, route, script, options = '') {
  const Dockerfile = `FROM busybox AS probe
ARG ONCE
RUN --mount=type=cache,target=/c${options} cd /c && { ${script}; } >/found
FROM scratch
COPY --from=probe /found /
`;
  const { files, output } = await buildFiles(router, {
    route,
    context: { Dockerfile },
    buildArgs: { ONCE: `${Math.random()}` },
  });
  return { found: files.found.trim(), output };
}

/** Unpacked from an archive with fixed times, so that nothing but its contents tells it from another version. */
export const version = (name, time = 1000) =>
  `rm -rf *; mkdir d; echo ${name} >d/lib; echo ${name} >d/only-in-${name}; touch -d @${time} d/* d`;
export const listing = (name) => `d/lib:${name}\nd/only-in-${name}:${name}`;
export const found = async (router, route, options?) =>
  (await inMount(router, route, 'grep -r . d | sort', options)).found;
export const kept = (router, key) =>
  router.logged({ message: 'cache mounts stay as they are: the new home used them last', key });

/** Starts a build that has the mount open, and runs the script in it once it is let go. */
export async function holdOpen(router, route, script, options) {
  const gate = await newGate();
  const done = inMount(router, route, `${gate.wait}; ${script}`, options);
  await gate.reached();
  return () => (gate.open(), done);
}

const fill = 'for n in $(seq 24); do head -c 1048576 /dev/urandom >$n; done; cat * | md5sum';

/** The old home's link stalls once over half of the mount has crossed it, and a third has been passed on. */
export async function midCopy(route, target = next) {
  const link = await meteredPort(old.address);
  const router = await newRouter({ name: old.name, address: link.address });
  const { found: sum } = await inMount(router, route, fill);
  const stalled = link.stallAfter(14 * MiB);
  router.configure(only(target));
  await Promise.race([stalled, ended(router, route).catch(() => {})]);
  const sourceIsWhole = async () =>
    expect((await inMount(await newRouter(old), route, 'cat * | md5sum')).found).toBe(sum);
  return { router, link, sum, sourceIsWhole };
}
