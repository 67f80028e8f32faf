import { createHash } from 'node:crypto';
import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { onCleanUp, tempDir } from '../support/cleanup.ts';
import { eventually } from '../support/eventually.ts';
import { toolPath } from '../support/images.ts';
import { mustRun, run, start } from '../support/process.ts';

/** Resolves as soon as the named cluster's node runs programs, with the paths of all that it has made. */
async function tracesOf(name, script) {
  const id = createHash('sha256').update(`${process.cwd()} ${name}\n`).digest('hex').slice(0, 10);
  const state = `/var/lib/buildkit-pool/${id}`;
  await script.until(() => existsSync(`${state}/etcd.log`));
  const lines = (file) => readFileSync(file, 'utf8').trim().split('\n');
  const cgroups = lines(`${state}/cgroups`);
  const processes = lines(`${cgroups[0]}/cgroup.procs`).map((pid) => `/proc/${pid}/exe`);
  return { launcher: Number(lines(`${state}/launcher`)[0]), paths: [state, ...cgroups, ...processes] };
}

test('a cluster whose script is killed outright leaves no process, cgroup or file', async () => {
  const script = start('dev/cluster', ['run', 'true']);
  const { paths } = await tracesOf(`run-${script.pid}`, script);
  await script.kill('SIGKILL');
  await eventually(() => expect(paths.filter(existsSync)).toEqual([]));
});

test('what a crashed node leaves is removed by the next command, whichever cluster that is for', async () => {
  const env = { CLUSTER_NAME: `crash-${process.pid}` };
  onCleanUp(() => mustRun('dev/cluster', ['down'], { env }));
  const script = start('dev/cluster', ['up'], { env });
  const { launcher, paths } = await tracesOf(env.CLUSTER_NAME, script);
  await script.kill('SIGKILL');
  process.kill(launcher, 'SIGKILL');
  await eventually(
    async () => {
      await mustRun('dev/cluster', ['down'], { env: { CLUSTER_NAME: `other-${process.pid}` } });
      expect(paths.filter(existsSync)).toEqual([]);
    },
    { intervalMs: 1000 },
  );
});

test('without Go it says so, and what to do', async () => {
  const PATH = tempDir();
  for (const tool of ['cut', 'dirname', 'id', 'readlink', 'sha256sum', 'uname'])
    symlinkSync(toolPath(tool), `${PATH}/${tool}`);
  const result = await run('dev/cluster', ['up'], { env: { PATH } });
  expect(result).toMatchObject({ code: 1, output: expect.stringMatching(/^setup: Go is missing\. Install /) });
});

test('without root it says so, and what to do', async () => {
  // In a user namespace with no mapping, we are nobody and can still read the checkout.
  const result = await run('unshare', ['--user', 'dev/cluster', 'up']);
  expect(result).toMatchObject({ code: 1, output: expect.stringMatching(/^cluster: this needs root.*sudo/) });
});
