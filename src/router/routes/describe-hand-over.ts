import type { HandOver } from '../../api/route.ts';
import { describeMounts } from '../../api/saves.ts';

export function describeHandOver({ from, mounts, bytes, error }: HandOver): string {
  const copied = `${describeMounts({ mounts, bytes })} came along from ${from}`;
  if (!error) return copied;
  return mounts > 0 ? `${copied}, but not all: ${error}` : `its cache mounts did not come along from ${from}: ${error}`;
}
