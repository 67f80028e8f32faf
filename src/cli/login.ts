import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { jobIn } from '../api/job-identity.ts';
import { readTextFile } from '../api/yaml-file.ts';
import { readBundle } from '../pki/inspect.ts';
import { addressOf, parseAddress, type Target, type TlsTexts } from './access.ts';
import { findBuildx } from './buildx.ts';
import { findToken, type TokenFlags } from './login/token.ts';
import { trade, type Trade } from './login/trade.ts';
import { printData, type Format } from './output.ts';
import { nativePlatforms } from './platforms.ts';
import { showingProgress, timeoutMsOf } from './progress.ts';
import { printCommands, setUp } from './set-up.ts';

export interface TradeFlags extends TokenFlags {
  addr?: string;
  tlscacert?: string;
  tlsservername?: string;
  tokenPort: number;
  client?: string;
}

export type LoginFlags = TradeFlags & {
  timeout: string;
  dir?: string;
  builder?: string;
  use: boolean;
  output?: Format;
};

/** It needs no Kubernetes. */
export async function login(flags: LoginFlags): Promise<void> {
  const { env } = process;
  const { target, ca } = await poolIn(flags);
  const { token } = await findToken(flags, target.host, env);
  const request = { ...tradeWith(flags, target), ca, token, patienceMs: timeoutMsOf(flags.timeout) };
  const files = await showingProgress('trading the token', (progress) => trade(request, progress));

  const platforms = (await findBuildx())
    ? await showingProgress('asking for its platforms', () => nativePlatforms(target, files))
    : [];
  // A new one each time: jobs that share a machine must not pick up each other's certificates.
  const tlsDir = resolve(flags.dir ?? (await mkdtemp(join(env.RUNNER_TEMP || tmpdir(), 'bkpool-'))));
  const builder = flags.builder ?? `bkpool-${target.host.replace(/[^\w.-]/g, '-')}`;
  const made = await setUp({ target, files, tlsDir, builder, platforms, use: flags.use });

  const holder = holderOf(files);
  if (flags.output) return printData({ ...made.data, ...holder }, flags.output);
  printCommands(`Logged in to ${addressOf(target)} as ${describeHolder(files)}.`, made);
}

export async function poolIn({ addr, tlsservername, tlscacert }: TradeFlags): Promise<{ target: Target; ca: string }> {
  const address = addr ?? process.env.BUILDKIT_HOST;
  if (!address) throw new Error('say where the pool is: --addr tcp://buildkit.example.com:1234, or BUILDKIT_HOST');
  const whereItIs = "On Kubernetes, it is ca.crt in the ConfigMap that has the pool's name and -ca.";
  if (!tlscacert) throw new Error(`give the pool's public CA with --tlscacert. ${whereItIs}`);
  const certificates = readBundle(await readTextFile(tlscacert));
  if (certificates.length === 0)
    throw new Error(`${tlscacert} holds no certificate. It must hold the pool's CA. ${whereItIs}`);
  return { target: parseAddress(address, tlsservername), ca: certificates.map(({ pem }) => pem).join('') };
}

export const tradeWith = ({ tokenPort, client }: TradeFlags, target: Target): Pick<Trade, 'target' | 'client'> => ({
  target: { ...target, port: tokenPort },
  client,
});

function holderOf(files: TlsTexts): { client?: string; subject?: string; repo?: string; notAfter?: string } {
  const [certificate] = readBundle(files['tls.crt']);
  const { subject, repo } = jobIn(certificate?.uris ?? []) ?? {};
  return { client: certificate?.name, subject, repo, notAfter: certificate?.notAfter.toISOString() };
}

export function describeHolder(files: TlsTexts): string {
  const { client, repo, notAfter } = holderOf(files);
  return `the client ${client}${repo ? `, for ${repo}` : ''}, until ${notAfter}`;
}
