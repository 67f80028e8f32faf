/**
 * The repo that a history builds. Each step reads the build's number from a secret, which is no part of a cache key, and so
 * its result tells which build ran it.
 */
import { statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../support/cleanup.ts';
import { savedDefinition } from '../support/library-client.ts';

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
describe >/left`;

export function newProject(sharing: string) {
  const dir = tempDir({
    source: 'a',
    'use-mount': useMount,
    Dockerfile: `FROM busybox AS work
RUN ${secret} mkdir /out && cp /run/secrets/build /out/installedBy
COPY source use-mount /src/
RUN ${secret} ${compile('/src', '/out')}
FROM work AS mounting
ARG BUILD GATE
RUN --mount=type=cache,id=packages,target=/cache,sharing=${sharing} sh -e /src/use-mount
FROM scratch AS layers
COPY --from=work /out /
FROM layers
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
