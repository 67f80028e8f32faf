import { readFileSync } from 'node:fs';

const ticksPerSecond = 100;

/** In user and kernel mode, on all its threads. */
export function cpuSeconds(pid: number) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / ticksPerSecond;
}

export const residentMiB = (pid: number) =>
  Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;

/** By how much a process's memory rose, at most, while the task ran. */
export async function growthMiB(pid: number, task: () => Promise<unknown>) {
  const before = residentMiB(pid);
  let most = before;
  const timer = setInterval(() => (most = Math.max(most, residentMiB(pid))), 50);
  await task().finally(() => clearInterval(timer));
  return most - before;
}
