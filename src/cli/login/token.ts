/** Where a job's token is. No message here quotes it, nor a flag's value, which may be the token by mistake. */
import { readTextFile } from '../../api/yaml-file.ts';
import { getFromWeb } from '../../kube/kubeconfig/web.ts';
import { messageOf } from '../../telemetry/logger.ts';

export interface TokenFlags {
  tokenEnv?: string;
  tokenFile?: string;
  audience?: string;
}

export interface FoundToken {
  token: string;
  /** Completes "from …". */
  source: string;
}

const defaultVariable = 'BKPOOL_TOKEN';
const bounds = { timeoutMs: 30_000, bytes: 65_536 };
const jwt = /^[\w-]+\.[\w-]+\.[\w-]*$/;

/** `audience` is the one to ask GitHub for, unless a flag names another. */
export async function findToken(flags: TokenFlags, audience: string, env: NodeJS.ProcessEnv): Promise<FoundToken> {
  const { token, source } = await read(flags, flags.audience ?? audience, env);
  const trimmed = token.trim();
  if (jwt.test(trimmed)) return { token: trimmed, source };
  throw new Error(
    `${source} ${trimmed ? 'holds no JWT' : 'is empty'}. It must hold the job's ID token, and nothing else.`,
  );
}

async function read(
  { tokenEnv, tokenFile }: TokenFlags,
  audience: string,
  env: NodeJS.ProcessEnv,
): Promise<FoundToken> {
  if (tokenFile !== undefined) {
    if (/^eyJ[\w-]+\./.test(tokenFile)) throw new Error('--token-file takes the path of a file, not the token itself.');
    return { token: await readTextFile(tokenFile), source: tokenFile === '-' ? 'standard input' : tokenFile };
  }
  if (tokenEnv !== undefined && !/^\w{1,128}$/.test(tokenEnv))
    throw new Error('--token-env takes the name of a variable, with no $ before it.');
  const name = tokenEnv ?? (env[defaultVariable] ? defaultVariable : undefined);
  if (name) return { token: env[name] ?? '', source: `the variable ${name}` };

  const { ACTIONS_ID_TOKEN_REQUEST_URL: url, ACTIONS_ID_TOKEN_REQUEST_TOKEN: bearer } = env;
  if (url && bearer) return { token: await askGitHub(url, bearer, audience), source: 'GitHub Actions' };
  throw new Error(
    env.GITHUB_ACTIONS
      ? 'GitHub gives this job no token. Add `id-token: write` to its permissions. A pull request from a fork never gets one.'
      : `no token was found. Put it into the variable ${defaultVariable}, or give --token-env or --token-file.`,
  );
}

async function askGitHub(address: string, bearer: string, audience: string): Promise<string> {
  try {
    const url = new URL(address);
    url.searchParams.set('audience', audience);
    const { status, text } = await getFromWeb(url, { headers: { authorization: `Bearer ${bearer}` } }, bounds);
    if (status !== 200) throw new Error(`it answered ${status}`);
    // Not JSON.parse, whose errors quote the text.
    return /"value"\s*:\s*"([^"]*)"/.exec(text)?.[1] ?? '';
  } catch (cause) {
    throw new Error(`GitHub gave no token: ${messageOf(cause)}. Run the job again.`, { cause });
  }
}
