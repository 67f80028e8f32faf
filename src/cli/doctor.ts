import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { StoredPool } from '../api/pool.ts';
import { messageOf } from '../telemetry/logger.ts';
import { fetchCertificate, parseAddress, reach, type AccessFlags, type TlsTexts } from './access.ts';
import { findPool, openCluster, type ClusterFlags } from './cluster.ts';
import { buildCheck } from './doctor/build.ts';
import { connectionChecks, type Check } from './doctor/connection.ts';
import { tokenChecks, wantsToken } from './doctor/token.ts';
import type { TradeFlags } from './login.ts';
import { print, printData, type Format } from './output.ts';
import { showingProgress, timeoutMsOf } from './progress.ts';

/** As buildctl's, so that a failing command line can be pasted. */
type FileFlags = Partial<Record<'tlsdir' | 'tlscacert' | 'tlscert' | 'tlskey', string>>;
type DoctorFlags = ClusterFlags & AccessFlags & FileFlags & TradeFlags & { timeout: string; output?: Format };

export async function doctor(name: string | undefined, flags: DoctorFlags): Promise<void> {
  const results = [];
  for await (const check of checksFor(name, flags)) {
    const result = await showingProgress(`checking: ${check.name}`, async (update) => check.run(update)).then(
      (message) => ({ check: check.name, ok: true, message }),
      (error: unknown) => ({ check: check.name, ok: false, message: messageOf(error) }),
    );
    results.push(result);
    const mark = result.ok ? ({ text: 'ok  ', colour: 'green' } as const) : ({ text: 'FAIL', colour: 'red' } as const);
    const [headline, ...details] = result.message.split('\n');
    if (!flags.output) print(mark, check.name.padEnd(11), headline);
    if (!flags.output) for (const line of details) print(' '.repeat(16), line);
    if (!result.ok) break;
  }
  if (flags.output) printData(results, flags.output);
  if (results.some(({ ok }) => !ok)) process.exitCode = 1;
}

/** With an address and files and no pool, it needs no Kubernetes: so it runs on a CI agent, or against a standalone router. */
async function* checksFor(name: string | undefined, flags: DoctorFlags): AsyncGenerator<Check> {
  const timeoutMs = timeoutMsOf(flags.timeout);
  const traded = wantsToken(flags) ? yield* tokenChecks(flags) : undefined;
  let files = traded?.files ?? (await readFiles(flags));
  let target =
    traded?.target ?? (!name && files && flags.addr ? parseAddress(flags.addr, flags.tlsservername) : undefined);
  if (!target || !files) {
    const cluster = await openCluster(flags);
    const pool = await findPool(cluster, name);
    yield { name: 'pool', run: () => checkPool(pool) };
    files ??= await fetchCertificate(cluster, pool, flags.client);
    target = await reach(cluster, pool, flags);
  }
  yield* connectionChecks(target, files);
  yield buildCheck(target, files, timeoutMs);
}

function checkPool({ metadata, status }: StoredPool): string {
  const [available, ready] = ['Available', 'Ready'].map((type) =>
    status?.conditions?.find((each) => each.type === type),
  );
  if (!ready)
    throw new Error(
      `no controller has seen pool ${metadata.name}. Check that it runs, and watches namespace ${metadata.namespace}.`,
    );
  if (available?.status === 'False')
    throw new Error(`pool ${metadata.name} cannot build (${ready.reason}): ${ready.message}`);
  return ready.status === 'True'
    ? `${metadata.name} is Ready`
    : `${metadata.name} is available, though: ${ready.message}`;
}

async function readFiles({ tlsdir, tlscacert, tlscert, tlskey }: FileFlags): Promise<TlsTexts | undefined> {
  if (!(tlsdir ?? tlscacert ?? tlscert ?? tlskey)) return undefined;
  const read = (path: string | undefined, file: string): Promise<string> => {
    if (!path && !tlsdir) throw new Error('give --tlsdir, or all of --tlscacert, --tlscert and --tlskey');
    return readFile(path ?? join(tlsdir ?? '', file), 'utf8');
  };
  return {
    'ca.crt': await read(tlscacert, 'ca.crt'),
    'tls.crt': await read(tlscert, 'tls.crt'),
    'tls.key': await read(tlskey, 'tls.key'),
  };
}
