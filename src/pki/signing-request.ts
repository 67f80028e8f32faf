import { createPublicKey } from 'node:crypto';
import * as x509 from './x509.ts';

const pemBlock = /-----BEGIN (?:NEW )?CERTIFICATE REQUEST-----([^-]*)-----END /;

/** What TLS 1.3 takes from a client, less the RSA sizes that are weak, or slow to check. */
function isFit(der: ArrayBuffer): boolean {
  const key = createPublicKey({ key: Buffer.from(der), format: 'der', type: 'spki' });
  const { modulusLength = 0, namedCurve = '' } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === 'rsa') return modulusLength >= 2048 && modulusLength <= 4096;
  return key.asymmetricKeyType === 'ed25519' || ['prime256v1', 'secp384r1', 'secp521r1'].includes(namedCurve);
}

/** The key of a CSR in PEM or DER. Its names and extensions count for nothing. A problem is a clause. */
export async function keyOfRequest(body: Buffer): Promise<{ key: x509.PublicKey } | { problem: string }> {
  // `curl --data` takes the line breaks out.
  const base64 = pemBlock.exec(body.toString('latin1'))?.[1];
  try {
    const request = new x509.Pkcs10CertificateRequest(new Uint8Array(base64 ? Buffer.from(base64, 'base64') : body));
    if (!isFit(request.publicKey.rawData))
      return { problem: 'has a key that is not ECDSA, Ed25519, or RSA of 2048 to 4096 bits' };
    return (await request.verify()) ? { key: request.publicKey } : { problem: 'is not signed by its own key' };
  } catch {
    return { problem: 'is not a certificate signing request' };
  }
}
