import { spawn } from 'node:child_process';
import { findPool, openCluster, type ClusterFlags } from './cluster.ts';
import { print, remark } from './output.ts';
import { forward } from './tunnel.ts';
import { fetchView, uiPort } from './view.ts';

const openers: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer' };

export async function ui(
  name: string | undefined,
  flags: ClusterFlags & { port?: number; open: boolean },
): Promise<'stay'> {
  const cluster = await openCluster(flags);
  const pool = (await findPool(cluster, name)).metadata.name;
  // A fault is better told here than by a blank page.
  await fetchView(cluster, pool);
  const port = await forward(cluster, pool, {
    localPort: flags.port,
    port: uiPort,
    onError: ({ message }) => remark(message),
  });
  const url = `http://127.0.0.1:${port}/`;
  print(url);
  remark(`The status page of ${pool} is there until you press Ctrl-C.`);
  if (flags.open) {
    const browser = spawn(openers[process.platform] ?? 'xdg-open', [url], { stdio: 'ignore', detached: true });
    browser.on('error', () => remark('Found no browser to open it in.')).unref();
  }
  return 'stay';
}
