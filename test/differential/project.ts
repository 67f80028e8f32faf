/**
 * The repo that a history builds. Each step reads the build's number from a secret, which is no part of a cache key, and so
 * its result tells which build ran it.
 */
import { statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.ts';
import { savedDefinition } from '../support/library-client.ts';

/** The repo's key, and that of the one target of its bake that has another. */
export const [route, otherRoute] = ['shop', 'web'];

const originalTime = 1_000_000_000;
const secret = '--mount=type=secret,id=build';
const compile = (from: string, to: string) =>
  `cat ${from}/source >${to}/compiled && cp /run/secrets/build ${to}/compiledBy`;

/** As a package manager does, it deletes what it no longer needs, and unpacks files with a fixed time. */
const useMount = `cd /cache
describe() { find . -mindepth 1 ! -path './.bkpool-incoming*' | sort; cat version history 2>/dev/null || true; }
[ -z "$GATE" ] || wget -q -O /dev/null "$GATE"
describe >/found
rm -rf packages
mkdir -p packages/of-$BUILD
printf '%03d\\n' $BUILD >version
echo $BUILD >>history
touch -d @${originalTime} version packages/* packages
describe >/left
[ -z "$LAST_GATE" ] || wget -q -O /dev/null --post-file /left "$LAST_GATE"`;

/**
 * All three targets share the context. `web` starts from `base`, so that its builder needs that one's files and secret.
 * It copies the same paths as they do: for other paths at the same time, a daemon would keep a second copy of the context.
 */
const bakeFile = `variable "BUILD" {}
variable "GATE" {}
variable "LAST_GATE" {}
variable "TARGET" {}
variable "DEST" {}
target "base" {
  target = "layers"
  args = { BUILDKIT_POOL_ROUTE = "${route}" }
  secret = ["id=build,env=BUILD"]
}
target "shop" {
  inherits = ["base"]
  target = TARGET
  args = { BUILD = BUILD, GATE = GATE, LAST_GATE = LAST_GATE }
  output = ["type=local,dest=\${DEST}/shop"]
}
target "web" {
  target = "web"
  contexts = { base = "target:base" }
  args = { BUILDKIT_POOL_ROUTE = "${otherRoute}" }
  output = ["type=local,dest=\${DEST}/web"]
}
group "default" { targets = ["shop", "web"] }
`;

export function newProject(sharing: string) {
  const dir = tempDir({
    source: 'a',
    'use-mount': useMount,
    'docker-bake.hcl': bakeFile,
    Dockerfile: `FROM busybox AS work
RUN ${secret} mkdir /out && cp /run/secrets/build /out/installedBy
COPY source use-mount /src/
RUN ${secret} ${compile('/src', '/out')}
FROM work AS mounting
ARG BUILD GATE LAST_GATE
RUN --mount=type=cache,id=packages,target=/cache,sharing=${sharing} sh -e /src/use-mount
FROM scratch AS layers
COPY --from=work /out /
FROM base AS web
COPY source use-mount /copied/
FROM layers AS mounted
COPY --from=mounting /found /left /
`,
  });
  const path = join(dir, 'source');
  utimesSync(path, originalTime, originalTime);
  let [text, edits] = ['a', 0];

  return {
    dir,
    saved: savedDefinition(compile('/src', '/out')),
    source: () => ({ text, time: statSync(path).mtimeMs }),
    edit(change) {
      const times = { now: originalTime + ++edits, kept: statSync(path).mtimeMs / 1000, original: originalTime };
      writeFileSync(path, (text = change.text));
      utimesSync(path, times[change.time], times[change.time]);
    },
  };
}
