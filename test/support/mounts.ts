/** A build that fills cache mounts of every kind that can move, and one that describes what it finds in them. */
import { buildFiles } from './build.ts';

const mounts = [
  'target=/m/plain',
  'target=/m/locked,sharing=locked',
  'target=/m/private,sharing=private',
  'target=/m/owned,uid=1000,gid=1001,mode=0750',
  '"id=an id/with \'slashes\'",target=/m/odd',
];

const fill = `for mount in /m/*; do
  cd $mount
  mkdir -p deep/er 'with space' empty .hidden
  echo "$1 $mount" >deep/er/file
  echo text >'with space/-dash'
  echo '#!/bin/sh' >deep/tool
  ln deep/er/file hard
  ln -s deep/er/file relative
  ln -s /etc/passwd deep/absolute
  ln -s ../missing deep/dangling
  chown -h 1000:1001 deep deep/tool deep/dangling hard
  chmod 4755 deep/tool
  chmod 555 deep/er
  touch -d @1500000000 hard
  touch -hd @1600000000 deep deep/er deep/dangling empty .
done`;

const describe = `cd /m
find . -mindepth 1 -type d -exec stat -c '%n %A %u:%g %Y' {} + | sort
find . ! -type d -exec stat -c '%N %A %u:%g %Y %h links' {} + | sort
find . -type f -exec md5sum {} + | sort`;

/** `count` is how many of the kinds to use. */
async function run(endpoint, command: string, { count = mounts.length, ...options }) {
  const flags = mounts
    .slice(0, count)
    .map((mount) => `--mount=type=cache,${mount.replaceAll(' ', '\\ ').replace(/["']/g, '\\$&')}`);
  const Dockerfile = `FROM busybox AS probe
COPY fill describe /
ARG ONCE
RUN ${flags.join(' ')} ${command}
FROM scratch
COPY --from=probe /found /
`;
  const buildArgs = { ONCE: String(Math.random()) };
  const { files, output } = await buildFiles(endpoint, {
    context: { Dockerfile, fill, describe },
    buildArgs,
    ...options,
  });
  return { found: files.found, output };
}

export const mountCount = mounts.length;
export const fillMounts = (endpoint, options) =>
  run(endpoint, `sh -e /fill ${options.route} && sh /describe >/found`, options);
/** `change` is run in each mount first. */
export const describeMounts = (endpoint, { change = 'true', ...options }) =>
  run(endpoint, `for mount in /m/*; do cd $mount; ${change}; done; sh /describe >/found`, options);
