/** A home directory with kubeconfigs, and the servers that they name. */
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { stringify } from 'yaml';
import { tempDir, writeFiles } from '../../support/cleanup.ts';
import { run } from '../../support/process.ts';
import { ca, startServers, type Servers } from './servers.ts';

// Elsewhere a default might lead to a real cluster, and /var/run/secrets might be a real pod's.
if (!process.env.BKPOOL_SANDBOX) throw new Error('run this as: dev/sandbox npm run jest -- …');

const main = resolve('dist/main.js');
export const execGroup = 'client.authentication.k8s.io';

export interface Setup {
  /** An object is written as YAML. `config` is the KUBECONFIG, unless `env` says otherwise. */
  files?: Record<string, string | object>;
  env?: Record<string, string>;
  flags?: string[];
}
export type Arrange = (ports: Servers['ports']) => Setup;

/** The context is `name`, and its cluster and user have the same names in every file. */
export function config(
  port: number,
  { name = 'staging', cluster = {}, user = { token: 't' } as object, context = {} } = {},
) {
  const server = `https://127.0.0.1:${port}`;
  return {
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': name,
    clusters: [{ name: 'cluster', cluster: { server, 'certificate-authority-data': btoa(ca.cert), ...cluster } }],
    users: [{ name: 'admin', user }],
    contexts: [{ name, context: { cluster: 'cluster', user: 'admin', ...context } }],
  };
}

/** A plugin that notes how it was run, and prints `status`, in which `$RUN` counts its runs. */
export const plugin = (status: object, version = 'v1beta1') => `#!/bin/sh
[ -t 0 ] && terminal=true
echo "{\\"args\\":\\"$*\\",\\"word\\":\\"$WORD\\",\\"terminal\\":\${terminal:-false},\\"info\\":$(echo "$KUBERNETES_EXEC_INFO")}" >>"$HOME/runs"
echo 'Enter the code ABC' >&2
RUN=$(/usr/bin/wc -l <"$HOME/runs")
/bin/cat <<END
${JSON.stringify({ apiVersion: `${execGroup}/${version}`, kind: 'ExecCredential', status })}
END
`;

export const execUser = (exec: object = {}) => ({
  exec: { apiVersion: `${execGroup}/v1beta1`, command: './plugin', ...exec },
});

export async function newWorld(arrange: Arrange) {
  const { seen, ports } = await startServers();
  const { files = {}, env = {}, flags = [] } = arrange(ports);

  /** In a home of its own, as a program may change the kubeconfig. */
  async function attempt(command: string[], { onTerminal = false, input = '' } = {}) {
    const home = tempDir();
    for (const [name, content] of Object.entries(files)) {
      writeFiles(home, { [name]: typeof content === 'string' ? content : stringify(content) });
      chmodSync(`${home}/${name}`, 0o700);
    }
    const words = [...command, ...flags];
    const [program, ...args] = onTerminal ? ['script', '-qec', words.join(' '), '/dev/null'] : words;
    const variables = { HOME: home, KUBECONFIG: 'config', PATH: `${home}/bin:${process.env.PATH}`, ...env };
    const result = await run(program, args, { cwd: home, env: variables, input });

    const read = (name: string) => (existsSync(`${home}/${name}`) ? readFileSync(`${home}/${name}`, 'utf8') : '');
    const runs = read('runs')
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
    const proxied = [...seen.proxied];
    seen.proxied.clear();
    return { ...result, read, runs, proxied, requests: seen.requests.splice(0), refreshes: seen.refreshes.splice(0) };
  }
  return {
    ports,
    kubectl: (args: string[], options?: object) => attempt(['kubectl', ...args], options),
    bkpool: (args: string[], options?: object) => attempt([process.execPath, main, ...args], options),
  };
}
