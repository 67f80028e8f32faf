import { readFiles } from '../../support/build.ts';
import { tempDir, type Files } from '../../support/cleanup.ts';
import { succeeded } from '../../support/process.ts';
import type { Case, Lab } from '../lab.ts';

/** `api` and `web` share one context, and both start from what `lib` built. */
async function bake({ run, base, note }: Lab, mark: string, definition: Files) {
  const cwd = tempDir({
    ...definition,
    'lib/Dockerfile': `FROM ${base}\nRUN echo ${mark} >/lib.txt`,
    'app/source.txt': 'source\n',
    'app/Dockerfile': `FROM lib AS work
ARG NAME
COPY source.txt /
RUN --mount=type=cache,target=/cache (cat /lib.txt /source.txt; echo $NAME) >/result
FROM scratch
COPY --from=work /result /`,
  });
  const outputs = ['api', 'web'].flatMap((name) => ['--set', `${name}.output=type=local,dest=out/${name}`]);
  succeeded(await run(['bake', ...outputs, 'api', 'web'], { cwd }));
  const files = readFiles(`${cwd}/out`);
  expect(files).toEqual({ 'api/result': `${mark}\nsource\napi\n`, 'web/result': `${mark}\nsource\nweb\n` });
  note(files);
}

export const bakeCases: Case[] = [
  {
    name: 'bake from HCL',
    only: 'buildx',
    run: (lab) =>
      bake(lab, 'hcl', {
        'docker-bake.hcl': `target "lib" {
  context = "lib"
}
target "app" {
  name = item
  matrix = { item = ["api", "web"] }
  context = "app"
  contexts = { lib = "target:lib" }
  args = { NAME = item, BUILDKIT_POOL_ROUTE = item }
}`,
      }),
  },
  {
    name: 'bake from a Compose file',
    only: 'buildx',
    run(lab) {
      const app = (NAME) => ({
        build: { context: 'app', additional_contexts: { lib: 'service:lib' }, args: { NAME } },
      });
      const services = { lib: { build: 'lib' }, api: app('api'), web: app('web') };
      return bake(lab, 'compose', { 'compose.yaml': JSON.stringify({ name: 'shop', services }) });
    },
  },
];
