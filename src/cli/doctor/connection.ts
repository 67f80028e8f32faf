import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { inspectKeyPair, readBundle } from '../../pki/inspect.ts';
import { addressOf, type Target, type TlsTexts } from '../access.ts';
import { duration } from '../output.ts';

/** Gives what it found to be in order, or throws the fault and its remedy. */
export interface Check {
  name: string;
  run: (progress: (text: string) => void) => string | Promise<string>;
}

const timeoutMs = 10_000;
const fetchAgain = "Fetch the pool's present files, as `bkpool connect` does.";

/** Everything short of a build, in the order in which one depends on another. */
export const connectionChecks = (target: Target, files: TlsTexts): Check[] => [
  { name: 'certificate', run: () => checkFiles(files, new Date()) },
  ...serverChecks(target, files),
];

/** A job has only the CA until it has traded its token. */
type Trust = Pick<TlsTexts, 'ca.crt'> & Partial<TlsTexts>;

export const serverChecks = (target: Target, files: Trust): Check[] => [
  { name: 'DNS', run: () => checkName(target) },
  { name: 'TCP', run: () => checkPort(target) },
  { name: 'TLS', run: () => checkServer(target, files) },
];

/** Only the certificates count: OpenSSL gives up at some of the text that people leave around them. */
export function secureContextOf(files: Trust): tls.SecureContext {
  const pems = (text: string): string =>
    readBundle(text)
      .map(({ pem }) => pem)
      .join('');
  // As in Go, any certificate in ca.crt is an anchor, whether or not it is a root.
  const options = {
    ca: pems(files['ca.crt']),
    cert: files['tls.crt'] && pems(files['tls.crt']),
    key: files['tls.key'],
    allowPartialTrustChain: true,
  };
  return tls.createSecureContext(options);
}

function checkFiles(files: TlsTexts, now: Date): string {
  if (readBundle(files['ca.crt']).length === 0) throw new Error(`the CA file holds no certificate. ${fetchAgain}`);
  const inspection = inspectKeyPair({ certificate: files['tls.crt'], key: files['tls.key'] });
  if ('problem' in inspection) throw new Error(`${inspection.problem}. ${fetchAgain}`);
  const { name, notBefore, notAfter } = inspection.certificate;
  if (now > notAfter)
    throw new Error(`the client certificate ${name} expired at ${notAfter.toISOString()}. ${fetchAgain}`);
  if (now < notBefore)
    throw new Error(
      `the client certificate ${name} is not valid until ${notBefore.toISOString()}. Check this machine's clock.`,
    );
  return `${name}, for another ${duration(notAfter.getTime() - now.getTime())}`;
}

async function checkName({ host }: Target): Promise<string> {
  if (net.isIP(host)) return `${host} needs no look-up`;
  try {
    return `${host} is ${(await lookup(host)).address}`;
  } catch (cause) {
    const hint = /\.svc(\.|$)/.test(host)
      ? "A Service's name resolves only inside its cluster."
      : 'Check its spelling and its DNS record.';
    throw new Error(`the name ${host} does not resolve (${codeOf(cause)}). ${hint}`, { cause });
  }
}

async function checkPort(target: Target): Promise<string> {
  const socket = net.connect(target.port, target.host);
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(timeoutMs) });
    return `${addressOf(target)} is open`;
  } catch (cause) {
    const fault =
      codeOf(cause) === 'ECONNREFUSED'
        ? 'is closed. Check the port (1234 by default, for builds), and that a router is ready.'
        : `cannot be reached (${codeOf(cause)}). Check firewalls, NetworkPolicies and loadBalancerSourceRanges.`;
    throw new Error(`${addressOf(target)} ${fault}`, { cause });
  } finally {
    socket.destroy();
  }
}

async function checkServer(target: Target, files: Trust): Promise<string> {
  const { host, port, serverName } = target;
  // The verdict is read below, where the certificate can be quoted. Nothing is sent on this connection.
  const socket = tls.connect({
    host,
    port,
    servername: net.isIP(serverName) ? undefined : serverName,
    secureContext: secureContextOf(files),
    rejectUnauthorized: false,
  });
  try {
    await once(socket, 'secureConnect', { signal: AbortSignal.timeout(timeoutMs) }).catch((cause: unknown) => {
      const remedy = "Check that it is the pool's port, and that any balancer passes TCP through untouched.";
      throw new Error(`${addressOf(target)} does not complete a TLS handshake (${codeOf(cause)}). ${remedy}`, {
        cause,
      });
    });
    const certificate = socket.getPeerCertificate();
    if (!socket.authorized) throw new Error(distrust(String(socket.authorizationError), serverName, certificate));
    return `the server is ${serverName}, for another ${duration(Date.parse(certificate.valid_to) - Date.now())}`;
  } finally {
    socket.on('error', () => undefined).destroy();
  }
}

function distrust(code: string, serverName: string, certificate: tls.PeerCertificate): string {
  switch (code) {
    case 'ERR_TLS_CERT_ALTNAME_INVALID': {
      const known = (certificate.subjectaltname ?? '').split(', ').map((name) => name.replace(/^[^:]*:/, ''));
      const plain = known.filter((name) => !name.startsWith('*')).join(', ');
      return `wrong host name: the server's certificate is for ${plain}, not ${serverName}. Add that to the pool's router.hostnames, or give one of those as the server name.`;
    }
    case 'CERT_HAS_EXPIRED':
      return `the server's certificate, or its CA, has expired (the former ends ${certificate.valid_to}). Check that the controller is running.`;
    case 'CERT_NOT_YET_VALID':
      return `the server's certificate is not valid until ${certificate.valid_from}. Check this machine's clock.`;
    default:
      return `wrong CA: the server's certificate is from "${String(certificate.issuer.CN)}", which the CA file does not vouch for (${code}). ${fetchAgain}`;
  }
}

function codeOf(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException;
  return code === 'ABORT_ERR' ? `no answer in ${timeoutMs / 1000} s` : (code ?? message);
}
