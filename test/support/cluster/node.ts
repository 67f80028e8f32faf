/** What only the owner of the node can do. */
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { eventually } from '../eventually.ts';
import { mustRun, run } from '../process.ts';
import { kubectl } from './api.ts';

/** The API server is killed before `during`, and serves again when this resolves. */
export async function withoutApiServer<T>(during: () => Promise<T>) {
  const hold = '/run/node/kube-apiserver.hold';
  writeFileSync(hold, '');
  try {
    process.kill(Number(readFileSync('/run/node/kube-apiserver.pid', 'utf8')), 'SIGKILL');
    return await during();
  } finally {
    rmSync(hold);
    await eventually(() => kubectl('get', '--raw', '/readyz'), { intervalMs: 1000 });
  }
}

function pidOf(pod, program: string) {
  const read = (pid: string, file: string) => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, 'utf8');
    } catch {
      return '';
    }
  };
  const pid = readdirSync('/proc').find(
    (entry) =>
      read(entry, 'cgroup').includes(pod.metadata.uid) && read(entry, 'cmdline').split('\0')[0].endsWith(program),
  );
  if (!pid) throw new Error(`${pod.metadata.name} runs no ${program}`);
  return pid;
}

/** Signals a pod's program from outside, as the kernel would. */
export function signalProgram(pod, program: string, signal: NodeJS.Signals) {
  process.kill(Number(pidOf(pod, program)), signal);
}

/** Meanwhile the router reaches no builder but `spared`, even on connections that it has. */
export async function behindFirewall(router, spared, during: () => Promise<unknown>) {
  const inPod = ['--target', pidOf(router, 'node'), '--net', 'iptables', '--wait'];
  const rule = ['OUTPUT', '!', '-d', spared.status.podIP, '-p', 'tcp', '--dport', '1234', '-j', 'REJECT'];
  await mustRun('nsenter', [...inPod, '--insert', ...rule]);
  await during().finally(() => mustRun('nsenter', [...inPod, '--delete', ...rule]));
}

/** After an outage of the API server, the scheduler may not hear of a ready node for a minute. */
async function untilSchedulerUses(node: string) {
  const pod = ['--namespace', 'default', 'probe'];
  await kubectl('run', ...pod, '--image=none', '--overrides', JSON.stringify({ spec: onNode(node) }));
  await kubectl('wait', 'pod', ...pod, '--for=condition=PodScheduled', '--timeout=2m').finally(() =>
    kubectl('delete', 'pod', ...pod, '--force'),
  );
}

/** The second node. It takes any pool's pods, so only for tests that have the cluster to themselves. */
export const secondNode = {
  async add() {
    await mustRun('dev/node/second', ['start']);
    await untilSchedulerUses('node2');
  },
  kill: () => mustRun('dev/node/second', ['kill']),
  async remove() {
    await run('dev/node/second', ['kill']);
    await kubectl('delete', 'node', 'node2', '--ignore-not-found');
  },
};

/** As an administrator does before a reboot. Afterwards the node takes pods again. */
export const drainNode = (name: string, ...flags: string[]) =>
  kubectl('drain', name, '--force', '--timeout=5m', ...flags).finally(() => kubectl('uncordon', name));

export const onNode = (name: string) => ({ nodeSelector: { 'kubernetes.io/hostname': name } });

export const volumePath = (claim) => `/run/node/state/volumes/${claim.spec.volumeName}`;
