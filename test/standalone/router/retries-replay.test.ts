/** Builds whose clients hold results of the lost builder, or drive it in ways of their own. */
import { buildersIn, manifestOf, retryLine } from '../../retries/results.ts';
import { build, readFiles, startBuild } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { startBuildx } from '../../support/clients.ts';
import { registryRequest } from '../../support/images.ts';
import { libraryBuild } from '../../support/library-client.ts';
import { succeeded } from '../../support/process.ts';
import { newGate } from './gate.ts';
import { atGate, gated, gatedResult, startMortalFleet } from './losses.ts';

let fleet, router;
beforeAll(async () => {
  fleet = await startMortalFleet({ builders: 3 });
  ({ router } = fleet);
});
beforeEach(() => fleet.revive());

test.each([
  ['one key', 'child', { parent: 'linked', child: 'linked' }],
  ['a key each', 'child', { parent: 'base', child: 'api' }],
  ['a key each', 'parent', { parent: 'base', child: 'api' }],
])("linked targets with %s outlive the %s's builder, and the parent has its secret", async (_, victim, keys) => {
  const gate = await newGate();
  const waitIn = (target) => (target === victim ? gate.wait : 'true');
  const target = {
    base: { context: 'base', secret: ['id=token,env=TOKEN'], args: { BUILDKIT_POOL_ROUTE: keys.parent } },
    default: { contexts: { base: 'target:base' }, output: ['out'], args: { BUILDKIT_POOL_ROUTE: keys.child } },
  };
  const cwd = tempDir({
    'docker-bake.json': JSON.stringify({ target }),
    'base/file': gate.wait,
    'base/Dockerfile': `FROM busybox
COPY file /
RUN --mount=type=secret,id=token,required ${waitIn('parent')} && cat /file /run/secrets/token >/inherited`,
    Dockerfile: `FROM base AS step
RUN ${waitIn('child')} && cp /inherited /result
FROM scratch
COPY --from=step /result /`,
  });
  const running = await startBuildx(router, ['bake'], { cwd, env: { TOKEN: 'hush' } });
  const homeOf = (target) => buildersIn(running.output(), keys[target])[0];
  await running.until(() => gate.names().length > 0 && Boolean(homeOf('parent') && homeOf('child')));
  expect(homeOf('parent') === homeOf('child')).toBe(keys.parent === keys.child);
  await fleet.kill(homeOf(victim));
  gate.open();

  expect(succeeded(await running.done).output).toContain(retryLine(homeOf(victim), keys[victim]));
  expect(readFiles(`${cwd}/out`)).toEqual({ result: `${gate.wait}hush` });
});

test.each(['solve', 'definition', 'gateway', 'reading'])(
  "a program on BuildKit's library starts again, in the style %s",
  async (style) => {
    const options = { 'build-arg:BUILDKIT_POOL_ROUTE': style };
    const [lost] = buildersIn((await libraryBuild(router, 'solve', { Dockerfile: 'FROM scratch' }, options)).output);
    const gate = await newGate();
    const script = `echo before >/out/result && ${gate.wait} && echo after >>/out/result`;
    const building = libraryBuild(router, style, gated(gate), { ...options, script });
    await gate.reached();
    await fleet.kill(lost);
    gate.open();

    const { output, files } = succeeded(await building);
    expect(files).toEqual(gatedResult);
    expect(output).toContain(retryLine(lost, style));
  },
);

test("an image for two platforms has a lone daemon's digests, and provenance about each", async () => {
  const { registry } = fleet;
  const gate = await newGate();
  const Dockerfile = `FROM --platform=$BUILDPLATFORM busybox AS step
ARG TARGETARCH
RUN ${gate.wait} && echo $TARGETARCH >/result
FROM scratch
COPY --from=step /result /`;
  const optionsFor = (name) => ({
    tool: 'buildx',
    context: { Dockerfile },
    route: 'platforms',
    buildArgs: { SOURCE_DATE_EPOCH: '1' },
    args: [
      ...['--platform=linux/amd64,linux/arm64', '--provenance=mode=max'],
      `--output=type=image,name=${registry.host}/${name},push=true,rewrite-timestamp=true`,
    ],
  });
  // Provenance holds the time of the build, so it differs even between two builds on one daemon.
  const contentOf = async (name) => {
    const describe = async ({ platform, digest }) => {
      if (platform.os !== 'unknown') return [platform.architecture, digest];
      const [layer] = (await manifestOf(registry, name, digest)).layers;
      const statement = await (await registryRequest(registry, `${name}/blobs/${layer.digest}`)).json();
      return [statement.predicateType, statement.subject[0].digest];
    };
    return Promise.all((await manifestOf(registry, name)).manifests.map(describe));
  };

  const running = await startBuild(router, optionsFor('retried'));
  const lost = await atGate(running, gate);
  await fleet.kill(lost);
  gate.open();
  expect(succeeded(await running.done).output).toContain(retryLine(lost, 'platforms'));
  await build(await fleet.newBuilder('lone'), optionsFor('direct'));

  expect(await contentOf('retried')).toHaveLength(4);
  expect(await contentOf('retried')).toEqual(await contentOf('direct'));
});
