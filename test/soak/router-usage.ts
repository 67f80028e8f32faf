import { isReady } from '../support/cluster/api.ts';
import type { Pool } from '../support/cluster/pool.ts';
import { sumOf } from '../support/router.ts';

/** Samples each router's memory and descriptors. The function returned stops that, and gives a row per router. */
export function watchRouters(pool: Pool, intervalMs = 10_000) {
  const samples = new Map<string, { rss: number; descriptors: number }[]>();

  async function sample({ metadata, status }) {
    const response = await fetch(`http://${status.podIP}:8080/metrics`, { signal: AbortSignal.timeout(5000) });
    const metrics = await response.text();
    const rss = Math.round(sumOf(metrics, 'process_resident_memory_bytes') / 2 ** 20);
    const usage = { rss, descriptors: sumOf(metrics, 'process_open_fds') };
    samples.set(metadata.name, [...(samples.get(metadata.name) ?? []), usage]);
  }
  // A router may go between the list and the request.
  const timer = setInterval(
    async () => Promise.allSettled((await pool.routers()).filter(isReady).map(sample)),
    intervalMs,
  );

  return () => {
    clearInterval(timer);
    return [...samples].map(([router, series]) => {
      const course = (values: number[]) =>
        `${values[0]} / ${values[values.length >> 1]} / ${values.at(-1)} / ${Math.max(...values)}`;
      return {
        router,
        minutes: Math.round((series.length * intervalMs) / 6000) / 10,
        'RSS MiB (first / middle / last / peak)': course(series.map(({ rss }) => rss)),
        descriptors: course(series.map(({ descriptors }) => descriptors)),
      };
    });
  };
}
