/** A daemon locks what it measures, and a build that finds its cache mount locked runs cold. */
import { Disks } from '../../../src/router/placement/disks.ts';
import { Fleet } from '../../../src/router/fleet/fleet.ts';
import { Reservations } from '../../../src/router/placement/reservations.ts';
import { build } from '../../support/build.ts';
import { startBuilder } from '../../support/builder.ts';
import { startRegistry } from '../../support/registry.ts';

const MiB = 2 ** 20;
const reservation = { id: '1', key: 'shop', internal: false, since: 0, turn: 0, builder: 'b0' };

test('cache mounts are measured only while no router has a build on their builder, and keep their last size', async () => {
  const builder = await startBuilder({ registries: [await startRegistry()] });
  const addMiB = (name) =>
    build(builder, {
      buildArgs: { BUILDKIT_CACHE_MOUNT_NS: 'shop' },
      context: { Dockerfile: `FROM busybox\nRUN --mount=type=cache,target=/c head -c ${MiB} /dev/urandom >/c/${name}` },
    });
  const fleet = new Fleet({ secureContext: () => undefined, untrusted: false, log: { info() {}, warn() {} } });
  const address = { path: builder.address.replace('unix://', '') };
  await fleet.update([{ name: 'b0', maxBuilds: 4 }], [{ name: 'b0', uid: '1', address, ready: true, draining: false }]);
  const reservations = new Reservations();
  const disks = new Disks(fleet, reservations);
  async function measuredMiB() {
    await disks.refresh({ maxAgeMs: 0 });
    const bytes = disks.cacheMountBytes({ key: 'shop', builder: 'b0' });
    return bytes && Math.floor(bytes / MiB);
  }

  await addMiB('first');
  reservations.hear('another router', [reservation]);
  expect(await measuredMiB()).toBeUndefined();
  expect(disks.of('b0').bytes).toBeGreaterThan(0);
  reservations.hear('another router', []);
  expect(await measuredMiB()).toBe(1);

  await addMiB('second');
  reservations.put(reservation);
  expect(await measuredMiB()).toBe(1);
  reservations.remove(reservation);
  expect(await measuredMiB()).toBe(2);
});
