/**
 * A CA and its rollover. Routers are one end of every connection and load certificates as they run; the other end is
 * clients, builders, or jobs with tokens. Each phase changes one end, in a way that the other already accepts:
 *
 *   Announcing   routers trust both CAs
 *   Reissuing    the other end trusts both, and is signed by the new one
 *   Switching    routers are signed by the new one
 *
 * Then the old one is dropped. The phase is kept in the CA's Secret, so it changes in one write with the keys.
 */
import type { V1ObjectMeta, V1Secret } from '@kubernetes/client-node';
import { rolloverPhaseSchema, type RolloverPhase } from '../../api/pool-status.ts';
import { tokenCaFiles } from '../../api/router-contract.ts';
import { inspectAuthority, readBundle, type Certificate } from '../../pki/inspect.ts';
import { renewalTime } from '../../pki/validity.ts';
import { noteOn, notes } from '../resources/metadata.ts';
import { secretText, tlsSecret } from '../resources/secrets.ts';

export interface Signer {
  certificate: Certificate;
  key: string;
}

interface Rollover {
  phase: RolloverPhase;
  /** When this phase began. */
  since: Date;
  old: Certificate[];
  /** Absent when the rollover began because this key was lost. */
  oldSigner?: Signer;
}

export interface Authority {
  signer: Signer;
  rollover?: Rollover;
  /** The last request for a rollover that was taken up. */
  rotation?: string;
}

/** What is left of a CA whose key is missing or damaged, or of one that never was. */
export interface Remains {
  trusted: Certificate[];
}

export const bundleOf = (certificates: Certificate[]): string =>
  [...new Set(certificates.map(({ pem }) => pem))].join('');

/** `routersTrust` is the copy of the CA's certificates that outlives damage to its own Secret. */
export function readAuthority(secret: V1Secret | undefined, routersTrust: string, now: Date): Authority | Remains {
  const usable = (text: string): Certificate[] => readBundle(text).filter((ca) => ca.isAuthority && now < ca.notAfter);
  const known = usable(secretText(secret, 'tls.crt') + secretText(secret, 'ca.crt') + routersTrust);
  const signerWith = (key: string): Signer | undefined => {
    const certificate = known.find(({ pem }) => 'certificate' in inspectAuthority({ certificate: pem, key }));
    return certificate && { certificate, key };
  };

  const signer = signerWith(secretText(secret, 'tls.key'));
  if (!signer) return { trusted: known };
  const rotation = noteOn(secret, notes.rotation);
  const phase = rolloverPhaseSchema.safeParse(noteOn(secret, notes.rolloverPhase)).data;
  const others = (cas: Certificate[]): Certificate[] => cas.filter(({ pem }) => pem !== signer.certificate.pem);
  const recorded = others(usable(secretText(secret, 'ca.crt')));
  const old = recorded.length > 0 ? recorded : others(known);
  if (!phase || old.length === 0) return { signer, rotation };
  const since = new Date(Date.parse(noteOn(secret, notes.rolloverSince) ?? '') || now);
  return { signer, rotation, rollover: { phase, since, old, oldSigner: signerWith(secretText(secret, 'old.key')) } };
}

export function authoritySecret(metadata: V1ObjectMeta, { signer, rollover, rotation }: Authority): V1Secret {
  const annotations = {
    ...(rotation && { [notes.rotation]: rotation }),
    ...(rollover && { [notes.rolloverPhase]: rollover.phase, [notes.rolloverSince]: rollover.since.toISOString() }),
  };
  const trust = bundleOf([signer.certificate, ...(rollover?.old ?? [])]);
  return tlsSecret(
    { ...metadata, annotations },
    { trust, certificate: signer.certificate.pem, key: signer.key },
    rollover?.oldSigner && { 'old.key': rollover.oldSigner.key },
  );
}

export function whyReplace(found: Authority | Remains, request: string | undefined, now: Date): string | undefined {
  if ('trusted' in found) return found.trusted.length > 0 ? 'its key is missing or damaged' : 'there is none';
  if (found.rollover) return undefined;
  if (request && request !== found.rotation) return 'a rollover was asked for';
  if (now >= renewalTime(found.signer.certificate)) return 'two thirds of its life have passed';
}

/** Puts a new signer in the old one's place, without taking trust from anything that the old one signed. */
export function succeed(found: Authority | Remains, signer: Signer, request: string | undefined, now: Date): Authority {
  const past =
    'trusted' in found ? { old: found.trusted } : { old: [found.signer.certificate], oldSigner: found.signer };
  const rollover: Rollover = { phase: 'Announcing', since: now, ...past };
  const rotation = request ?? ('trusted' in found ? undefined : found.rotation);
  return { signer, rotation, rollover: past.old.length > 0 ? rollover : undefined };
}

export function nextPhase(authority: Authority, now: Date): Authority {
  const { rollover } = authority;
  if (!rollover) return authority;
  const phase = rolloverPhaseSchema.options[rolloverPhaseSchema.options.indexOf(rollover.phase) + 1];
  return { ...authority, rollover: phase && { ...rollover, phase, since: now } };
}

/** What a CA has for one end of its connections. */
export interface Terms {
  signer: Signer;
  /** A certificate that one of these signed may stay. */
  issuers: Certificate[];
  trust: Certificate[];
}

export function termsFor({ signer, rollover }: Authority, end: 'router' | 'other'): Terms {
  const fresh = [signer.certificate];
  if (!rollover) return { signer, issuers: fresh, trust: fresh };
  const { phase, old, oldSigner } = rollover;
  const both = [...fresh, ...old];
  const hasSwitched = phase === 'Switching' || (phase === 'Reissuing' && end === 'other');
  if (hasSwitched) return { signer, issuers: fresh, trust: both };
  if (!oldSigner) return { signer, issuers: both, trust: both };
  // A builder's trust stays as it is for now, since each change costs it a restart.
  return { signer: oldSigner, issuers: old, trust: end === 'router' ? both : old };
}

/** Routers sign with the token CA themselves, so they hold both ends' terms. */
export function tokenCaForRouters(authority: Authority): Record<string, string> {
  const [{ signer }, { trust }] = [termsFor(authority, 'other'), termsFor(authority, 'router')];
  return { [tokenCaFiles.certificates]: bundleOf([signer.certificate, ...trust]), [tokenCaFiles.key]: signer.key };
}
