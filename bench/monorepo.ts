/** A bake of six services from a fresh clone: one daemon against three behind the router, each with the same CPU. */
import { join } from 'node:path';
import { readFiles, stepLogs } from '../test/support/build.ts';
import { startBuilder } from '../test/support/builder.ts';
import { newAuthority } from '../test/support/certificates.ts';
import { cleanUp, tempDir } from '../test/support/cleanup.ts';
import { buildx, buildxEnv } from '../test/support/clients.ts';
import { serveGit } from '../test/support/git.ts';
import { pushImage } from '../test/support/images.ts';
import { mustRun, succeeded } from '../test/support/process.ts';
import { startRegistry } from '../test/support/registry.ts';
import { startRouter } from '../test/support/router.ts';
import { newCgroup } from './cgroup.ts';
import { figure, inTurn, publish, ratio, Samples, secondsOf, table, times, withSpread } from './report.ts';
import { prepared, workloads } from './workloads.ts';

const rounds = Number(process.env.ROUNDS ?? 3);
const cores = 0.5;
const recordsPerService = 24;

const { 'record.go.in': record, ...shared } = readFiles(new URL('workloads/monorepo', import.meta.url).pathname);
const services: string[] = JSON.parse(/service = (\[.*\])/.exec(shared['docker-bake.hcl'])[1]);

const recordsOf = (service: string) =>
  Array.from({ length: recordsPerService }, (_, index) => [
    `services/${service}/record${index}.go`,
    record.replaceAll('RECORD', `${service}${index}`),
  ]);
const mainOf = (service: string, revision: number) => [
  `services/${service}/main.go`,
  `package main\n\nimport "example.com/shop/internal/rest"\n\nfunc main() { rest.Serve("${service}, revision ${revision}") }\n`,
];

/** Each cache mount starts from `go-build-cache`, or the warm-up would compile the standard library twelve times. */
async function pushToolchain(registry) {
  const [rootfs, cache] = [join(prepared, 'go/toolchain'), tempDir()];
  const { image } = workloads.find(({ name }) => name === 'go');
  const env = { GOCACHE: cache, GOENV: 'off', GOROOT: join(rootfs, 'go'), GOFLAGS: '-trimpath', CGO_ENABLED: '0' };
  await Promise.all([
    mustRun(join(rootfs, 'go/bin/go'), ['build', './...'], { cwd: tempDir(shared), env }),
    pushImage(registry, `library/${image.name}`, { rootfs, config: { Env: image.env } }),
  ]);
  await pushImage(registry, 'library/go-build-cache', { rootfs: cache });
}

const [registry, authority] = await Promise.all([startRegistry(), newAuthority('builders')]);
await pushToolchain(registry);
const repo = await serveGit({ ...shared, ...Object.fromEntries(services.flatMap(recordsOf)) });

async function startDaemon(name: string) {
  const cgroup = newCgroup(name);
  const daemon = await startBuilder({ name, authority, registries: [registry], cgroupParent: cgroup.path });
  cgroup.add(daemon.pid());
  return { ...daemon, cgroup };
}
const [warm, ...builders] = await Promise.all(['warm', 'b0', 'b1', 'b2'].map(startDaemon));
const config = { stateFile: join(tempDir(), 'routes.json') };
const router = await startRouter({ builders, builderAuthority: authority, config });
const contenders = [
  { name: 'always warm', endpoint: warm, daemons: [warm], spreads: new Set() },
  { name: 'pool', endpoint: router, daemons: builders, spreads: new Set() },
];

/** Gives the seconds that the client took, its output, and what each daemon's cgroup counted meanwhile. */
async function bake({ name, endpoint, daemons }) {
  const [cwd, env] = [tempDir(), { IMAGE: `${registry.host}/${name.replace(' ', '-')}` }];
  await mustRun('git', ['clone', repo.url, cwd]);
  await buildxEnv(endpoint);
  await mustRun('sync', []);

  let output;
  const before = daemons.map(({ cgroup }) => cgroup.usage());
  const seconds = await secondsOf(async () => {
    ({ output } = succeeded(await buildx(endpoint, ['bake', '--push'], { cwd, env })));
  });
  const used = daemons.map(({ cgroup }, index) =>
    Object.fromEntries(Object.entries(cgroup.usage()).map(([field, value]) => [field, value - before[index][field]])),
  );
  return { seconds, output, used };
}

const total = (used, field: string) => used.reduce((sum, usage) => sum + usage[field], 0);

/** A step that was cached, or that left its daemon's cgroup, would make the figures meaningless. */
function check(name: string, { seconds, output, used }) {
  const compiled = stepLogs(output).filter((line) => line.startsWith('example.com/shop/services/'));
  if (new Set(compiled).size !== services.length) throw new Error(`${name} did not compile every service:\n${output}`);

  const mostlySteps = total(used, 'stepSeconds') > total(used, 'cpuSeconds') / 2;
  const withinShare = used.every(({ cpuSeconds }) => cpuSeconds <= 1.05 * cores * seconds);
  if (!mostlySteps || !withinShare || total(used, 'throttled') === 0)
    throw new Error(`${name} was not held to ${cores} cores. In ${figure(seconds)} s: ${JSON.stringify(used)}`);
}

/** How many services each builder got, such as "2 + 2 + 2". */
function spreadIn(output: string) {
  const lines = [...output.matchAll(/pool\] (\S+): (\S+) \(/g)];
  const homes = [...new Map(lines.map(([, key, builder]) => [key, builder])).values()];
  const counts = builders.map(({ name }) => homes.filter((home) => home === name).length).join(' + ');
  return homes.length === services.length ? counts : `${counts}, and ${services.length - homes.length} not announced`;
}

const samples = new Samples();
for (let round = 0; round <= rounds; round++) {
  await repo.push(Object.fromEntries(services.map((service) => mainOf(service, round))));
  // The first round warms the daemons up, at full speed.
  if (round === 1) for (const { cgroup } of [warm, ...builders]) cgroup.limit(cores);
  for (const contender of inTurn(contenders, round)) {
    const { name, endpoint, spreads } = contender;
    const { seconds, output, used } = await bake(contender);
    if (round === 0) continue;
    check(name, { seconds, output, used });
    samples.add(name, seconds);
    samples.add(`${name} CPU`, total(used, 'cpuSeconds'));
    samples.add(`${name} steps' CPU`, total(used, 'stepSeconds'));
    samples.add(`${name} throttled`, (100 * total(used, 'throttled')) / total(used, 'periods'));
    spreads.add(endpoint === router ? spreadIn(output) : services.length);
  }
}

await publish(
  'monorepo',
  table([
    ['Contender', 'Services on each daemon', 'Bake, s', 'Speed-up', 'CPU, s', 'Of it in steps, s', 'Throttled, %'],
    ...contenders.map(({ name, spreads }) => [
      name,
      [...spreads].join('; '),
      withSpread(samples.of(name)),
      times(ratio(samples.of('always warm'), samples.of(name))),
      ...['CPU', "steps' CPU", 'throttled'].map((measure) => withSpread(samples.of(`${name} ${measure}`))),
    ]),
  ]),
);
await cleanUp();
