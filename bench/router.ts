/** The router alone: one daemon, reached directly, through HAProxy and through the router. */
import { randomBytes } from 'node:crypto';
import { rmSync, utimesSync } from 'node:fs';
import { build } from '../test/support/build.ts';
import { cleanUp, tempDir } from '../test/support/cleanup.ts';
import { buildctl } from '../test/support/clients.ts';
import { startFleet } from '../test/support/fleet.ts';
import { startHaproxy } from './haproxy.ts';
import { inTurn, publish, ratio, Samples, secondsOf, table, times, withSpread } from './report.ts';
import { shapedLink } from './shaped-link.ts';
import { cpuSeconds } from './usage.ts';

const MiB = 2 ** 20;
const rounds = { noOp: 100, transfer: 7, distant: 3 };

const { builders, router, authority, builderAuthority } = await startFleet();
const [direct] = builders;
const contenders = Object.entries({
  direct,
  HAProxy: await startHaproxy(builders, authority, builderAuthority),
  router,
});
const samples = new Samples();
const route = 'bench';

async function measure(measurement: string, count: number, task, prepare = async () => {}) {
  // The first round warms all three up.
  for (let round = 0; round <= count; round++) {
    for (const [name, endpoint] of inTurn(contenders, round)) {
      await prepare();
      const cpuBefore = cpuSeconds(endpoint.pid());
      const seconds = await secondsOf(() => task(endpoint));
      if (round === 0) continue;
      samples.add(`${measurement} ${name}`, seconds);
      samples.add(`${measurement} CPU ${name}`, cpuSeconds(endpoint.pid()) - cpuBefore);
    }
  }
}

const small = tempDir({ Dockerfile: 'FROM busybox\nCOPY Dockerfile /\n' });
await measure('no-op', rounds.noOp, (endpoint) => build(endpoint, { route, context: small }));

/** The step reads nothing, so the time is the transfer's. A new mtime makes the client send it all again. */
async function measureUpload(measurement: string, count: number, mebibytes: number, reach = (endpoint) => endpoint) {
  const Dockerfile = 'FROM busybox\nRUN --mount=target=/context true\n';
  const context = tempDir({ Dockerfile, data: randomBytes(mebibytes * MiB) });
  const touch = async () => utimesSync(`${context}/data`, new Date(), new Date());
  await measure(measurement, count, (endpoint) => build(reach(endpoint), { route, context }), touch);
  await buildctl(direct, ['prune', '--all']);
}
await measureUpload('up', rounds.transfer, 512);

const large = tempDir({
  Dockerfile: `FROM busybox AS make\nRUN head -c ${512 * MiB} /dev/urandom >/data\nFROM scratch\nCOPY --from=make /data /\n`,
});
const dest = tempDir();
const download = (endpoint) =>
  build(endpoint, { route, context: large, args: ['--output', `type=local,dest=${dest}`] });
await measure('down', rounds.transfer, download, async () => rmSync(`${dest}/data`, { force: true }));

const distant = new Map();
for (const [, endpoint] of contenders) {
  const address = `tcp://${await shapedLink(new URL(endpoint.address).host, { roundTripMs: 50 })}`;
  distant.set(endpoint, { address, tls: endpoint.tls });
}
await measureUpload('distant', rounds.distant, 256, (endpoint) => distant.get(endpoint));

function row(title: string, measurement: string, { scale = 1, proxiesOnly = false } = {}) {
  const of = (name) => samples.of(`${measurement} ${name}`).map((value) => value * scale);
  const against = (name) => times(ratio(of('router'), of(name)));
  const [alone, againstAlone] = proxiesOnly ? ['', ''] : [withSpread(of('direct')), against('direct')];
  return [title, alone, withSpread(of('HAProxy')), withSpread(of('router')), againstAlone, against('HAProxy')];
}
await publish(
  'router',
  table([
    ['Measure', 'Direct', 'HAProxy', 'Router', 'Router ÷ direct', 'Router ÷ HAProxy'],
    row('No-op build, ms', 'no-op', { scale: 1000 }),
    row('512 MiB context up, s', 'up'),
    row("The proxy's CPU for it, s", 'up CPU', { proxiesOnly: true }),
    row('512 MiB result down, s', 'down'),
    row("The proxy's CPU for it, s", 'down CPU', { proxiesOnly: true }),
    row('256 MiB up with a 50 ms round trip, s', 'distant'),
  ]),
);
await cleanUp();
