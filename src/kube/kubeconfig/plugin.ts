/** Exec credential plugins: programs that print a token or a client certificate. */
import { spawn } from 'node:child_process';
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import { z } from 'zod';
import { documentOf, type ClusterEntry, type Exec } from './file.ts';
import { authorityOf, clientCertificate } from './tls.ts';
import type { Proof } from './user.ts';

const group = 'client.authentication.k8s.io';
/** Long enough for a person to sign in with a browser. */
const defaultLimitMs = 600_000;
const maxOutputBytes = 2 ** 20;

const answerSchema = z.object({
  apiVersion: z.string(),
  kind: z.literal('ExecCredential').optional(),
  status: z.object({
    token: z.string().nullish(),
    clientCertificateData: z.string().nullish(),
    clientKeyData: z.string().nullish(),
    expirationTimestamp: z.iso.datetime({ offset: true }).nullish(),
  }),
});

export async function runPlugin(
  user: string,
  exec: Exec,
  cluster: ClusterEntry,
  env: NodeJS.ProcessEnv,
  limitMs = defaultLimitMs,
): Promise<Proof> {
  const plugin = `the exec plugin ${exec.command && `${exec.command} `}of user ${user}`;
  const interactive = isInteractive(plugin, exec, Boolean(process.stdin.isTTY));
  const spec = { cluster: exec.provideClusterInfo ? await clusterInfo(cluster) : undefined, interactive };
  const output = await outputOf(plugin, findProgram(plugin, exec, env), exec.args, {
    interactive,
    limitMs,
    env: {
      ...env,
      ...Object.fromEntries(exec.env.map(({ name, value }) => [name, value])),
      KUBERNETES_EXEC_INFO: JSON.stringify({ kind: 'ExecCredential', apiVersion: exec.apiVersion, spec }),
    },
  });
  return readAnswer(plugin, exec.apiVersion, output);
}

/** Whether the plugin gets standard input. Throws for an entry that kubectl would not run. */
export function isInteractive(plugin: string, exec: Exec, hasTerminal: boolean): boolean {
  const lacks = (what: string): Error => new Error(`${plugin} needs ${what}. Set that in the kubeconfig.`);
  if (!exec.command) throw lacks('a command');
  if (exec.env.some(({ name }) => !name)) throw lacks('a name for each entry of env');
  const isBeta = exec.apiVersion === `${group}/v1beta1`;
  if (!isBeta && exec.apiVersion !== `${group}/v1`) throw lacks(`the apiVersion ${group}/v1 or ${group}/v1beta1`);
  const mode = exec.interactiveMode || (isBeta ? 'IfAvailable' : '');
  if (!['Never', 'IfAvailable', 'Always'].includes(mode))
    throw lacks('an interactiveMode of Never, IfAvailable or Always');
  if (mode === 'Always' && !hasTerminal)
    throw new Error(`${plugin} has interactiveMode Always, but standard input is not a terminal. Run this in one.`);
  return hasTerminal && mode !== 'Never';
}

async function clusterInfo(cluster: ClusterEntry): Promise<object> {
  return {
    server: cluster.server,
    'tls-server-name': cluster['tls-server-name'] || undefined,
    'insecure-skip-tls-verify': cluster['insecure-skip-tls-verify'] || undefined,
    'certificate-authority-data': Buffer.from(await authorityOf(cluster)).toString('base64') || undefined,
    'proxy-url': cluster['proxy-url'] || undefined,
    'disable-compression': cluster['disable-compression'] || undefined,
    config: cluster.extensions.find(({ name }) => name === `${group}/exec`)?.extension ?? null,
  };
}

/** On our own PATH, as kubectl does. Node would search one that the entry's env sets, and the current directory. */
function findProgram(plugin: string, { command, installHint }: Exec, env: NodeJS.ProcessEnv): string {
  const dirs = (env.PATH ?? '').split(delimiter).filter((dir) => isAbsolute(dir));
  const endings = process.platform === 'win32' ? ['', '.exe'] : [''];
  const places = isAbsolute(command) ? [command] : dirs.map((dir) => join(dir, command));
  const found = places.flatMap((place) => endings.map((ending) => place + ending)).find(isProgram);
  if (found) return found;
  const remedy = installHint.trim() ? `\n${installHint.trim()}` : ' Install it, or correct the command.';
  throw new Error(`${plugin} was not found, or is not executable.${remedy}`);
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function outputOf(
  plugin: string,
  program: string,
  args: string[],
  { env, interactive, limitMs }: { env: NodeJS.ProcessEnv; interactive: boolean; limitMs: number },
): Promise<string> {
  return new Promise((resolve, reject) => {
    // Its standard error is where it asks a person to sign in.
    const child = spawn(program, args, { env, stdio: [interactive ? 'inherit' : 'ignore', 'pipe', 'inherit'] });
    const fail = (what: string): void => {
      clearTimeout(timer);
      child.kill('SIGKILL');
      child.stdout.destroy();
      reject(new Error(`${plugin} ${what}. Sign in with it, or run it by hand to see why.`));
    };
    const timer = setTimeout(() => fail(`gave no answer within ${limitMs / 1000} s`), limitMs);
    let output = '';
    child.stdout.setEncoding('utf8').on('data', (chunk: string) => {
      output += chunk;
      if (output.length > maxOutputBytes) fail('printed over 1 MiB');
    });
    child.on('error', ({ message }) => fail(`could not start (${message})`));
    child.on('close', (code, signal) => {
      clearTimeout(timer);
      if (code === 0) resolve(output);
      else fail(signal ? `was ended by ${signal}` : `failed with exit code ${code}`);
    });
  });
}

/** No error quotes the output, which may hold a credential in any place. */
export function readAnswer(plugin: string, apiVersion: string, output: string): Proof {
  const wrong = (what: string): Error => new Error(`${plugin} ${what}. Run it by hand to see what it prints.`);
  const { data, error } = answerSchema.safeParse(parsed(output));
  if (error) throw wrong(`printed no valid ${error.issues[0]?.path.join('.') || 'ExecCredential'}`);
  if (data.apiVersion !== apiVersion) throw wrong(`answered with another apiVersion than its entry's ${apiVersion}`);
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp } = data.status;
  if (!cert !== !key) throw wrong('printed only one of a certificate and its key');
  if (!token && !cert) throw wrong('printed neither a token nor a certificate');
  return {
    authorization: token ? `Bearer ${token}` : undefined,
    certificate: cert && key ? clientCertificate(cert, key, plugin) : undefined,
    expires: expirationTimestamp ? Date.parse(expirationTimestamp) : undefined,
  };
}

function parsed(output: string): unknown {
  try {
    return documentOf('', output)?.toJS();
  } catch {
    return undefined;
  }
}
