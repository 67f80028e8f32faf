/** CPU cgroups, v1 or v2. In the sandbox, the root of each hierarchy is the sandbox's own cgroup. */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onCleanUp } from '../test/support/cleanup.ts';
import { eventually } from '../test/support/eventually.ts';
import { requireSandbox } from '../test/support/network.ts';

const periodMicroseconds = 100_000;

const read = (...path: string[]) => readFileSync(join(...path), 'utf8');
const stat = (dir: string, field: string) => Number(new RegExp(`^${field} (\\d+)`, 'm').exec(read(dir, 'cpu.stat'))[1]);

const hierarchies = () => [...new Set(read('/proc/mounts').match(/\/sys\/fs\/cgroup\S*(?= cgroup2? )/g))];

function version1(name: string) {
  const [cpu, cpuacct] = ['cpu.cfs_quota_us', 'cpuacct.usage'].map((file) =>
    hierarchies().find((root) => existsSync(join(root, file))),
  );
  if (!cpu || !cpuacct) return undefined;
  return {
    dirs: [join(cpu, name), join(cpuacct, name)],
    limit(quota: number) {
      writeFileSync(join(cpu, name, 'cpu.cfs_period_us'), `${periodMicroseconds}`);
      writeFileSync(join(cpu, name, 'cpu.cfs_quota_us'), `${quota}`);
    },
    seconds: (child: string) => Number(read(cpuacct, name, child, 'cpuacct.usage')) / 1e9,
  };
}

function version2(name: string) {
  const [root] = hierarchies();
  const controllers = `${root}/cgroup.controllers`;
  if (!existsSync(controllers) || !/\bcpu\b/.test(read(controllers))) return undefined;
  writeFileSync(join(root, 'cgroup.subtree_control'), '+cpu');
  return {
    dirs: [join(root, name)],
    limit: (quota: number) => writeFileSync(join(root, name, 'cpu.max'), `${quota} ${periodMicroseconds}`),
    seconds: (child: string) => stat(join(root, name, child), 'usage_usec') / 1e6,
  };
}

function remove(dir: string) {
  if (!existsSync(dir)) return;
  for (const entry of readdirSync(dir, { withFileTypes: true })) if (entry.isDirectory()) remove(join(dir, entry.name));
  rmdirSync(dir);
}

/** For one daemon and its build steps. Make it before the daemon, so that it is removed after it. */
export function newCgroup(name: string) {
  requireSandbox();
  const files = version1(name) ?? version2(name);
  if (!files) throw new Error('cannot limit CPU: this needs cgroup v1 with cpu and cpuacct, or v2 with cpu delegated.');
  // In v2, a cgroup that holds the daemon itself could have no children for the steps.
  for (const dir of files.dirs) mkdirSync(join(dir, 'daemon'), { recursive: true });
  // runc makes it in all the other hierarchies too.
  onCleanUp(() => eventually(() => hierarchies().forEach((root) => remove(join(root, name)))));

  return {
    path: `/${name}`,
    add(pid: number) {
      for (const dir of files.dirs) writeFileSync(join(dir, 'daemon/cgroup.procs'), `${pid}`);
    },
    limit: (cores: number) => files.limit(Math.round(cores * periodMicroseconds)),
    usage() {
      const [cpuSeconds, daemonSeconds] = ['.', 'daemon'].map(files.seconds);
      const [periods, throttled] = ['nr_periods', 'nr_throttled'].map((field) => stat(files.dirs[0], field));
      return { cpuSeconds, stepSeconds: cpuSeconds - daemonSeconds, periods, throttled };
    },
  };
}
