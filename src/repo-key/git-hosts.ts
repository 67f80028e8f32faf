/** Each git host offers several addresses for one repo. These rules bring them to one. */

export interface Repo {
  host: string;
  path: string[];
}

/** Answers for the hosts that it knows. Everything that it is given is in lower case. */
type Rule = (repo: Repo) => Repo | undefined;

/** On these the path is the repo's name and nothing else, even if an owner is called `scm` or `a`. */
const plainHosts = ['github.com', 'gitlab.com', 'bitbucket.org', 'codeberg.org', 'gitea.com', 'gitee.com', 'git.sr.ht'];

const plain: Rule = (repo) => (plainHosts.includes(repo.host) ? repo : undefined);

const gist: Rule = ({ host, path }) => (host === 'gist.github.com' ? { host, path: path.slice(-1) } : undefined);

const huggingFace: Rule = ({ host, path }) =>
  host === 'hf.co' || host === 'huggingface.co' ? { host: 'huggingface.co', path } : undefined;

const azureMarkers = ['_git', '_ssh', '_optimized', '_full'];
const withoutAzureMarkers = (path: string[]): string[] => path.filter((part) => !azureMarkers.includes(part));

const azureDevOps: Rule = ({ host, path }) => {
  const subdomain = /^([^.]+)\.visualstudio\.com$/.exec(host)?.[1];
  if (host !== 'dev.azure.com' && subdomain === undefined) return undefined;
  const names = withoutAzureMarkers(path);
  if (names.length === path.length && path[0] === 'v3') return { host: 'dev.azure.com', path: path.slice(1) };
  const [organization = '', ...rest] = subdomain === undefined ? names : [subdomain, ...names];
  if (rest.length > 1 && rest[0] === 'defaultcollection') rest.shift();
  // The project is left out when the repo has its name.
  return { host: 'dev.azure.com', path: [organization, ...rest.slice(0, 1), ...rest.slice(-1)] };
};

const azureDevOpsServer: Rule = ({ host, path }) =>
  path.includes('_git') || path.includes('_ssh') ? { host, path: withoutAzureMarkers(path) } : undefined;

const codeCommit: Rule = ({ host, path }) =>
  host.startsWith('git-codecommit') ? { host: host.replace('-fips.', '.'), path } : undefined;

const secureSourceManager: Rule = ({ host, path }) =>
  host.endsWith('.sourcemanager.dev') ? { host: host.replace(/^([^.]+)-(git|ssh)\./, '$1.'), path } : undefined;

// A self-hosted server cannot be told by its name, so the last two rules also shorten a GitLab group that is called
// `scm` or `a`. They do so over SSH too, where the prefix never occurs, so that such a repo still has one key.

/** Over HTTPS: `[context/]scm/PROJECT/repo`. */
const bitbucketDataCenter: Rule = ({ host, path }) =>
  path.at(-3) === 'scm' ? { host, path: path.slice(-2) } : undefined;

/** Over HTTPS: `[context/][a/]project`, where `a` asks for a login. */
const gerrit: Rule = ({ host, path }) => {
  const prefix = /gerrit|review/.test(host) ? /^((r|gerrit)\/)?(a\/)?/ : /^((r|gerrit)\/)?a\//;
  return {
    host: host.replace(/-review(?=\.googlesource\.com$)/, ''),
    path: path.join('/').replace(prefix, '').split('/'),
  };
};

const rules = [
  plain,
  gist,
  huggingFace,
  azureDevOps,
  azureDevOpsServer,
  codeCommit,
  secureSourceManager,
  bitbucketDataCenter,
  gerrit,
];

export function canonicalRepo({ host, path }: Repo): Repo {
  const repo = { host: host.replace(/\.$/, '').replace(/^(www|ssh|altssh)\.(?=.+\.)/, ''), path };
  for (const rule of rules) {
    const canonical = rule(repo);
    if (canonical) return canonical;
  }
  return repo;
}
