/** Builders that can lose their disks, a bucket, and routers that save to it. */
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildFiles, poolLines } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { busybox, pushImage } from '../../support/images.ts';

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

/** Waits for a save that began after the repo's last build through this router, and gives its record. */
export async function savedAfter(router, key, timeoutMs = 60_000) {
  // A build's record may come a moment after its client has ended.
  await eventually(async () => (await router.metric('bkpool_builds_running')) === 0);
  const record = await eventually(
    () => {
      const records = router.logs().filter((one) => one.key === key);
      const { startedAt, durationMs } = records.findLast(({ message }) => message === 'build');
      const isLater = (one) => Date.parse(one.timestamp) - one.durationMs >= Date.parse(startedAt) + durationMs / 2;
      return records.find((one) => /^cache mounts (not )?saved$/.test(one.message) && isLater(one)) ?? false;
    },
    { timeoutMs },
  );
  if (record.error) throw new Error(`${key} was not saved: ${record.error}`);
  return record;
}

export async function saving(router, key, script, options?) {
  const result = await inMount(router, key, script, options);
  return { ...result, save: await savedAfter(router, key) };
}

export const random = (MiBs: number, name = 'random') => `head -c ${MiBs * MiB} /dev/urandom >${name}`;

/** Of each entry: its kind, mode, owner, time, content, target, and the other names of the same file. */
export const describe = `find . -exec stat -c '%N %A %u:%g %Y' {} + | sort
find . -type f -exec md5sum {} + | sort
find . -type f -links +1 | sort | while IFS= read -r name; do echo "$name" is $(find . -samefile "$name" | sort); done`;

/** The helper image `slow`, whose tar takes 5 s more while the mount, or what is unpacked, has a file of that name. */
export function pushSlowHelper(registry) {
  const image = busybox();
  const tar = `tar() { /bin/tar "$@" && if [ -e "cache/slow$1" ]; then touch /is-slow; sleep 5; fi; }`;
  rmSync(join(image.rootfs, 'bin/sh'));
  writeFileSync(join(image.rootfs, 'bin/sh'), `#!/bin/ash\nexec /bin/ash -c '${tar};'"$2"\n`, { mode: 0o755 });
  return pushImage(registry, 'library/slow', image);
}

const filesNamed = ({ root }, name: string) =>
  execFileSync('sh', ['-c', 'find "$0" -name "$1" 2>/dev/null || true', root, name], { encoding: 'utf8' });

/** Waits until that tar has done its work, and the script has not. */
export function inMidCopy(builder) {
  // A builder that was killed keeps its containers' files.
  const old = filesNamed(builder, 'is-slow').split('\n');
  return eventually(() =>
    filesNamed(builder, 'is-slow')
      .split('\n')
      .some((path) => !old.includes(path)),
  );
}
