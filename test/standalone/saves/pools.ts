/** Builders that can lose their disks, a bucket, and routers that save to it. */
import { join } from 'node:path';
import { buildFiles, poolLines } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';

export const MiB = 2 ** 20;

export const only = ({ name, address }) => ({ builders: [{ name, address }] });

/** Its router knows the first builder alone, and hands nothing over: whatever comes back has come from the bucket. */
export async function startPool(store, { builders = 1, builder = {}, mounts = {}, routing = {} } = {}) {
  const cache = {
    remote: store.remote,
    mounts: { helperImage: 'busybox', saveEvery: '1s', handOver: false, ...mounts },
  };
  const fleet = await startFleet({ builders, builder: { env: store.env, ...builder } });
  await fleet.router.kill();
  const newRouter = (on = fleet.builders[0], config = {}) =>
    fleet.newRouter({
      builders: [on],
      config: { cache, routing, stateFile: join(tempDir(), 'routes.json'), ...config },
    });
  return { ...fleet, cache, newRouter, router: await newRouter() };
}

export const loseDisk = (builder) => builder.restart({ emptyCache: true });

/** Runs a script in a cache mount, and gives what it printed, and what the pool said of a restore. */
export async function inMount(router, route, script, { options = '', ...build } = {}) {
  const Dockerfile = `FROM busybox AS probe
COPY script /
ARG ONCE
RUN --mount=type=cache,target=/c${options} cd /c && sh -e /script >/found
FROM scratch
COPY --from=probe /found /
`;
  const context = { Dockerfile, script };
  const { files, output } = await buildFiles(router, {
    route,
    context,
    buildArgs: { ONCE: `${Math.random()}` },
    ...build,
  });
  return { found: files.found.trim(), said: poolLines(output).find((line) => line.includes('restored')), output };
}

/** Waits for a save that has read the mounts after this moment, and gives its record. */
export async function savedAfter(router, key, moment = Date.now()) {
  const isIt = ({ message, timestamp, durationMs, ...record }) =>
    record.key === key &&
    /^cache mounts (not )?saved$/.test(message) &&
    Date.parse(timestamp) - durationMs >= moment - 100;
  const record = await eventually(() => router.logs().find(isIt) ?? false);
  expect([record.message, record.error]).toEqual(['cache mounts saved', undefined]);
  return record;
}

export async function saving(router, key, script, options?) {
  const result = await inMount(router, key, script, options);
  return { ...result, save: await savedAfter(router, key) };
}
