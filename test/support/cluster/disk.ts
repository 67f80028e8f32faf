import { statfsSync } from 'node:fs';
import { build } from '../build.ts';
import { unique } from './api.ts';
import { volumePath } from './node.ts';
import type { Pool } from './pool.ts';

/**
 * Writes this many times the size of a pool's one `bounded` volume, in layers and cache mounts by turns, and gives the
 * largest share of it that was in use. buildkitd collects once a minute at most, so a write waits while the volume is
 * nearly full: the wait ends only if the policy lets go of records that are minutes old.
 */
export async function overfill(pool: Pool, times: number) {
  const path = volumePath((await pool.claims())[0]);
  const { blocks, bsize } = statfsSync(path);
  const used = () => 1 - statfsSync(path).bavail / blocks;
  const share = 0.08;
  const write = `head -c ${Math.round(blocks * bsize * share)} /dev/zero`;
  let peak = 0;
  for (let count = 0; count * share < times; count++) {
    await pool.until(() => used() + share < 0.97, 150_000);
    const name = unique('data');
    const step = count % 2 ? `${write} >/${name}` : `--mount=type=cache,id=${name},target=/mount ${write} >/mount/file`;
    await build(await pool.endpoint(), { route: 'filler', context: { Dockerfile: `FROM busybox\nRUN ${step}` } });
    peak = Math.max(peak, used());
  }
  return peak;
}
