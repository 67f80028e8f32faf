import { tlsDigest } from '../api/router-contract.ts';
import { readTextFile } from '../api/yaml-file.ts';
import { inspectAuthority, readBundle } from './inspect.ts';
import type { KeyPair } from './issue.ts';
import type { TlsPaths } from './tls-files.ts';

/** The CA of the certificates that jobs get for their tokens. */
export interface TokenCa {
  signer: KeyPair;
  /** The signer's certificate, and during a rollover another. */
  trust: string;
  digest: string;
  expiresAt: number;
}

/** The first certificate in the file signs, and all are trusted. */
export async function readTokenCa(paths: Omit<TlsPaths, 'ca'>, previous?: TokenCa): Promise<TokenCa> {
  const [text, key] = await Promise.all([readTextFile(paths.cert), readTextFile(paths.key)]);
  const digest = tlsDigest(text, '');
  if (previous?.digest === digest && previous.signer.key === key) return previous;

  const inspection = inspectAuthority({ certificate: text, key });
  if ('problem' in inspection) {
    const remedy = 'Use a pair from `bkpool certs init`, with its certificate first in the file.';
    throw new Error(`${paths.cert} and ${paths.key} cannot sign for tokens: ${inspection.problem}. ${remedy}`);
  }
  const { pem: certificate, notAfter } = inspection.certificate;
  const trust = readBundle(text).map(({ pem }) => pem);
  return { signer: { certificate, key }, trust: trust.join(''), digest, expiresAt: notAfter.getTime() };
}
