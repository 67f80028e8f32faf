import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { mainGroup } from '../api/group.ts';
import { routeKind } from '../api/kinds.ts';
import type { StoredPool } from '../api/pool.ts';
import { routeName, type RouteRecord } from '../api/route.ts';
import { argumentKey, remoteKey } from '../repo-key/git.ts';
import { imageKey } from '../repo-key/image.ts';
import type { Cluster } from './cluster.ts';

/**
 * `repo` is a key, a clone URL, an image's name, or `.` for this checkout. The reading that has a route wins. It may have
 * one in each group.
 */
export async function findRepo(
  { client, namespace }: Cluster,
  { metadata, spec }: StoredPool,
  repo: string,
): Promise<{ key: string; routes: RouteRecord[] }> {
  const readings =
    repo === '.' ? [remoteKey(await origin())] : [argumentKey(repo), remoteKey(`https://${repo}`), imageKey(repo)];
  const keys = [...new Set(readings)].flatMap((key) => key || []);
  const groups = [mainGroup, ...(spec.groups ?? []).map(({ name }) => name)];
  for (const key of keys) {
    const names = groups.map((group) => routeName(metadata.name, key, group));
    const found = await Promise.all(names.map((name) => client.get(routeKind, { namespace, name })));
    const routes = found.filter((route) => route !== undefined);
    if (routes[0]) return { key: routes[0].spec.key, routes };
  }
  const [key] = keys;
  // Not quoted, since it may be a URL with a password.
  if (!key) throw new Error('that names no repo. `bkpool routes` lists the keys.');
  return { key, routes: [] };
}

async function origin(): Promise<string> {
  try {
    return (await promisify(execFile)('git', ['remote', 'get-url', 'origin'])).stdout.trim();
  } catch (cause) {
    throw new Error('this directory is no git checkout with a remote called origin. Name the repo.', { cause });
  }
}
