import type { HandOver } from '../../api/route.ts';

export function describeHandOver({ from, mounts, bytes, error }: HandOver): string {
  const copied = `${mounts} cache mount${mounts === 1 ? '' : 's'} (${(bytes / 2 ** 20).toFixed(1)} MiB) came along from ${from}`;
  if (!error) return copied;
  return mounts > 0 ? `${copied}, but not all: ${error}` : `its cache mounts did not come along from ${from}: ${error}`;
}
