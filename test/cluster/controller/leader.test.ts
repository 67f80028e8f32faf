import { fileURLToPath } from 'node:url';
import { defineKind } from '../../../src/kube/kinds.ts';
import { kube, poolKind, unique } from '../../support/cluster/api.ts';
import { start } from '../../support/process.ts';
import { awaitReason, routerImage, takeOverFromChart } from './harness.ts';

const namespace = unique('leader');
const main = fileURLToPath(new URL('../../../dist/main.js', import.meta.url));
const [leases, lease] = [defineKind('coordination.k8s.io/v1', 'Lease'), { namespace, name: 'buildkit-pool' }];

async function candidate() {
  const flags = ['--router-image', routerImage, '--watch-namespace', namespace, '--lease-namespace', namespace];
  const process = start('node', [main, 'controller', ...flags, '--admin-port', '0']);
  await process.printed('waiting for the lease');
  return process;
}

/** A pool that costs nothing to run, and shows who looked at it. */
async function probe(name: string) {
  await kube.create(poolKind, { metadata: { namespace, name }, spec: { buildkitd: { extraConfig: '[' } } });
  await awaitReason(poolKind, { namespace, name }, 'InvalidSpec');
}

test('one of two controllers works; the other takes over, and exits when it loses the lease', async () => {
  await takeOverFromChart([namespace]);
  const first = await candidate();
  await first.printed('leading');
  const second = await candidate();
  await probe('one');
  await first.printed(`${namespace}/one`);
  expect(second.output()).not.toMatch(/leading|\/one/);

  expect((await first.kill('SIGTERM')).code).toBe(0);
  await probe('two');
  await second.printed(`${namespace}/two`);

  await kube.patch(leases, lease, { spec: { holderIdentity: 'usurper' } });
  expect(await second.done).toMatchObject({ code: 1, output: expect.stringContaining('now held by usurper') });
});
