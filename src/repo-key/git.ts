import { unescape } from 'node:querystring';
import { canonicalRepo } from './git-hosts.ts';
import { afterLogin, hasScheme, parseGitUrl } from './git-url.ts';

/** The key for anything that `git remote get-url` may print, or nothing if it names no repo. */
export function remoteKey(remote: string): string | undefined {
  const localPath = /^(?:file:\/\/)?(\/.*)/is.exec(remote)?.[1];
  if (localPath !== undefined) return `/${segments(localPath).join('/')}`;

  const url = parseGitUrl(fromCodeCommitHelper(remote) ?? remote);
  if (!url) return undefined;
  // The big hosts ignore case. So do keys, since a checkout's remote is spelled as someone once typed it.
  const path = segments(unescape(url.path).toLowerCase());
  if (path.length === 0) return undefined;
  const repo = canonicalRepo({ host: url.host.toLowerCase(), path });
  return [repo.host, ...repo.path].join('/');
}

/** As BuildKit decides it: an HTTP URL without `.git` is a tarball or a Dockerfile, and names no repo. */
export function contextKey(context: string): string | undefined {
  if (context.startsWith('github.com/')) return remoteKey(`https://${context}`);
  const url = parseGitUrl(context);
  if (!url) return undefined;
  const isGit = hasScheme(context)
    ? ['git', 'ssh'].includes(url.scheme) || (/^https?$/.test(url.scheme) && url.path.endsWith('.git'))
    : context.includes('@');
  return isGit ? remoteKey(context) : undefined;
}

/** A name of the caller's choosing stays as it is. A clone URL gives the key that the checkout itself would. */
export function argumentKey(argument: string): string | undefined {
  // Not `host:5000/name`: that is an image's key, and any key given as the argument must name itself.
  const isScpLike = /^[^/]{1,4096}@[^/:@]{1,255}:|^[\w-]{1,63}(\.[\w-]{1,63}){1,9}:(?!\d+\/)[^/]*\//.test(argument);
  const isRemote = isScpLike || hasScheme(argument) || argument.startsWith('codecommit::');
  if (!isRemote) return afterLogin(argument) ?? argument;
  return remoteKey(argument) ?? parseGitUrl(argument)?.host.toLowerCase();
}

function segments(path: string): string[] {
  const parts = path.split('/').filter((part) => part !== '' && part !== '.git');
  return parts.map((part, index) => (index === parts.length - 1 ? part.replace(/\.git$/, '') : part));
}

/** git-remote-codecommit's `codecommit::region://profile@repo`. Without a region, only the AWS profile knows the host. */
function fromCodeCommitHelper(remote: string): string | undefined {
  const [, region, repo] = /^codecommit(?:::([a-z0-9-]+))?:\/\/(?:.*@)?([\w.-]+)$/.exec(remote) ?? [];
  if (repo === undefined) return undefined;
  if (region === undefined) return `https://codecommit/${repo}`;
  return `https://git-codecommit.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}/v1/repos/${repo}`;
}
