import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { routeKind } from '../api/kinds.ts';
import { routeName, type RouteRecord } from '../api/route.ts';
import { argumentKey, remoteKey } from '../repo-key/git.ts';
import { imageKey } from '../repo-key/image.ts';
import type { Cluster } from './cluster.ts';

/** `repo` is a key, a clone URL, an image's name, or `.` for this checkout. The reading that has a route wins. */
export async function findRepo(
  { client, namespace }: Cluster,
  pool: string,
  repo: string,
): Promise<{ key: string; route?: RouteRecord }> {
  const readings =
    repo === '.' ? [remoteKey(await origin())] : [argumentKey(repo), remoteKey(`https://${repo}`), imageKey(repo)];
  const keys = [...new Set(readings)].flatMap((key) => key || []);
  for (const key of keys) {
    const route = await client.get(routeKind, { namespace, name: routeName(pool, key) });
    if (route) return { key: route.spec.key, route };
  }
  const [key] = keys;
  // Not quoted, since it may be a URL with a password.
  if (!key) throw new Error('that names no repo. `bkpool routes` lists the keys.');
  return { key };
}

async function origin(): Promise<string> {
  try {
    return (await promisify(execFile)('git', ['remote', 'get-url', 'origin'])).stdout.trim();
  } catch (cause) {
    throw new Error('this directory is no git checkout with a remote called origin. Name the repo.', { cause });
  }
}
