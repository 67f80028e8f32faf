import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { readTextFile } from '../../api/yaml-file.ts';
import { inspectAuthority, inspectKeyPair, isSignedBy, matchesRequest, readBundle } from '../../pki/inspect.ts';
import { createAuthority, issueCertificate, type KeyPair } from '../../pki/issue.ts';
import { isValidAt } from '../../pki/validity.ts';
import { print, remark } from '../output.ts';
import { authorities, commandsFor, configsOf, leavesOf, planFor, type CertsFlags } from './plan.ts';

const yearMs = 365 * 86_400_000;

/** Overwrites nothing, so it can be run again: for one more client, or to renew a pair that was deleted. */
export async function certsInit(target: string, flags: CertsFlags, program: string): Promise<void> {
  const [plan, dir, now] = [planFor(flags), resolve(target), new Date()];
  const missing = new Map<string, string>();
  const add = (file: string, pair: KeyPair): KeyPair => {
    missing.set(`${file}.crt`, pair.certificate).set(`${file}.key`, pair.key);
    return pair;
  };

  for (const [signer, name] of Object.entries(authorities)) {
    const authority =
      (await readPair(dir, signer, inspectAuthority)) ??
      add(signer, await createAuthority({ name, now, lifetimeMs: 10 * yearMs }));
    for (const leaf of leavesOf(plan).filter((one) => one.signer === signer)) {
      const existing = await readPair(dir, leaf.file, inspectKeyPair);
      if (!existing) add(leaf.file, await issueCertificate(authority, { ...leaf, now, lifetimeMs: 2 * yearMs }));
      const [certificate] = readBundle(existing?.certificate ?? '');
      if (!certificate) continue;
      if (!readBundle(authority.certificate).some((ca) => isSignedBy(certificate, ca))) {
        throw new Error(
          `${join(dir, leaf.file)}.crt was signed by another CA. Put back ${signer}.crt and ${signer}.key, or use an empty directory.`,
        );
      }
      const fault = isValidAt(certificate, now)
        ? !matchesRequest(certificate, leaf) && 'is for other names than these flags give'
        : 'has expired';
      if (fault)
        remark(`${leaf.file}.crt ${fault}. For a new one, delete it and ${leaf.file}.key, and run this again.`);
    }
  }
  for (const [file, text] of Object.entries(configsOf(plan))) if (!existsSync(join(dir, file))) missing.set(file, text);

  await mkdir(dir, { recursive: true });
  for (const [file, text] of missing)
    await writeFile(join(dir, file), text, { flag: 'wx', mode: file.endsWith('.key') ? 0o600 : 0o644 });
  remark(missing.size > 0 ? `Wrote to ${dir}: ${[...missing.keys()].join(', ')}.` : `${dir} has it all already.`);
  remark(
    'New certificates last two years. Whoever has ca.key, inner-ca.key or token-ca.key can make more: keep them safe.\n',
  );
  for (const line of commandsFor(plan, dir, program)) print(line);
}

async function readPair(dir: string, file: string, inspect: typeof inspectKeyPair): Promise<KeyPair | undefined> {
  const [certificate, key] = await Promise.all(
    ['crt', 'key']
      .map((type) => join(dir, `${file}.${type}`))
      .map(async (path) => (existsSync(path) ? readTextFile(path) : undefined)),
  );
  if (certificate === undefined && key === undefined) return undefined;
  const inspection = inspect({ certificate, key });
  if ('problem' in inspection) {
    throw new Error(
      `${join(dir, file)}.crt and .key cannot be used: ${inspection.problem}. Put them back, or delete both.`,
    );
  }
  return { certificate: inspection.certificate.pem, key: key ?? '' };
}
