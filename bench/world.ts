/** What a real project's build talks to: a registry, a package mirror and a bucket, each behind a shaped link. */
import { once } from 'node:events';
import { join } from 'node:path';
import express from 'express';
import { build } from '../test/support/build.ts';
import { onCleanUp } from '../test/support/cleanup.ts';
import { pushImage } from '../test/support/images.ts';
import { startRegistry } from '../test/support/registry.ts';
import { startS3 } from '../test/support/stores/s3.ts';
import { shapedLink } from './shaped-link.ts';
import { prepared } from './workloads.ts';

const shape = { roundTripMs: 20, megabitsPerSecond: 200 };

/** An S3 store, as builders reach it over the link. */
export async function behindLink({ env, remote: { s3 } }) {
  const host = await shapedLink(new URL(s3.endpoint).host, shape);
  return { env, remote: { s3: { ...s3, endpoint: `http://${host}` } } };
}

export async function startWorld({ name: key, image }, context: string) {
  const [registry, s3] = await Promise.all([startRegistry(), startS3()]);
  await pushImage(registry, `library/${image.name}`, {
    rootfs: join(prepared, key, 'toolchain'),
    config: { Env: image.env },
  });
  const packages = express()
    .use(express.static(join(prepared, key, 'packages'), { dotfiles: 'allow' }))
    .listen(0, '127.0.0.1');
  await once(packages, 'listening');
  onCleanUp(() => packages.close());

  const hosts = [registry.host, `127.0.0.1:${packages.address().port}`];
  const [images, mirror] = await Promise.all(hosts.map((host) => shapedLink(host, shape)));
  // The namespace is the one that the pool would add, so that all contenders can start from the same disk.
  const buildArgs = { MIRROR: `http://${mirror}`, BUILDKIT_CACHE_MOUNT_NS: key };
  const push = ['--output', `type=image,name=${images}/${key},push=true`];
  return {
    key,
    registry: images,
    s3: await behindLink(s3),
    build: (endpoint, args = []) => build(endpoint, { route: key, context, buildArgs, args: [...push, ...args] }),
  };
}
