import { readFileSync } from 'node:fs';

const ticksPerSecond = 100;

function secondsIn(pid: number, userField: number) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[userField]) + Number(fields[userField + 1])) / ticksPerSecond;
}

/** In user and kernel mode, on all its threads. */
export const cpuSeconds = (pid: number) => secondsIn(pid, 11);

/** The same for its descendants that have ended. */
export const childrenCpuSeconds = (pid: number) => secondsIn(pid, 13);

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
