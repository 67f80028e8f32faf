import { once } from 'node:events';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { newAuthority, type TlsFiles } from '../certificates.ts';
import { tempDir } from '../cleanup.ts';
import { freePort, requireSandbox, serve } from '../network.ts';
import { start } from '../process.ts';
import { readTls, startGate } from './gate.ts';
import { unsignedJwt } from './jwt.ts';

const account = 'pool';
const accountKey = Buffer.from('test-account-key').toString('base64');
const clientSecret = 'test-entra-secret';

const storageToken = () => unsignedJwt({ aud: 'https://storage.azure.com', iss: 'https://sts.windows.net/test/' });

/** Azurite, with the container `cache`. It takes both Entra tokens and its account's key. */
export async function startAzure({ ip = '127.0.0.1' } = {}) {
  requireSandbox();
  const tls = await (await newAuthority('Azure stand-in')).server('azure', { ipAddresses: ['127.0.0.1', ip] });
  const port = await freePort();
  const args = [
    ...['--blobPort', `${port}`, '--oauth', 'basic', '--cert', tls.cert, '--key', tls.key],
    ...['--inMemoryPersistence', '--silent', '--skipApiVersionCheck', '--disableTelemetry'],
  ];
  const env = { AZURITE_ACCOUNTS: `${account}:${accountKey}` };
  await start('azurite-blob', args, { cwd: tempDir(), env }).printed('successfully listens');

  await createContainer(`https://127.0.0.1:${port}/${account}/cache`, tls);

  let revoked = false;
  const authorityHost = await startTokenService(tls, ip, (secret) => !revoked && secret === clientSecret);
  const gate = await startGate(`127.0.0.1:${port}`, { ip, tls });
  const accountUrl = `${gate.url}/${account}`;
  const trustEnv = { SSL_CERT_FILE: tls.ca };

  return {
    ...gate,
    /** For a builder that is given the account's key by its clients. */
    trustEnv,
    /** For a builder with an identity of its own. */
    env: {
      ...trustEnv,
      AZURE_AUTHORITY_HOST: authorityHost,
      // For any other tenant the SDK first asks Microsoft whether it knows this host.
      AZURE_TENANT_ID: 'adfs',
      AZURE_CLIENT_ID: 'builder',
      AZURE_CLIENT_SECRET: clientSecret,
      // Or it would go on to the cloud's metadata address.
      AZURE_TOKEN_CREDENTIALS: 'EnvironmentCredential',
    },
    secrets: [clientSecret, accountKey],
    /** A pool's `cache.remote`. */
    remote: { azblob: { accountUrl, container: 'cache' } },
    /** A client's own cache option. */
    option: `type=azblob,account_url=${accountUrl},account_name=${account},container=cache,secret_access_key=${accountKey}`,
    /** The credentials are wrong until the result is called. */
    revoke() {
      revoked = true;
      return () => (revoked = false);
    },
  };
}

/** BuildKit would make it, but of two daemons that try at once, one fails. */
async function createContainer(url: string, tls: TlsFiles) {
  const headers = { authorization: `Bearer ${storageToken()}` };
  const request = https.request(`${url}?restype=container`, { method: 'PUT', headers, ca: readTls(tls).ca });
  const [response] = await once(request.end(), 'response');
  const body = await text(response);
  if (response.statusCode !== 201) throw new Error(`Azurite made no container: ${body}`);
}

/** The two requests of OAuth's client credentials flow. Azurite checks a token's claims, but no signature. */
async function startTokenService(tls: TlsFiles, ip: string, accepts: (secret: string) => boolean) {
  const server = https.createServer(readTls(tls), async (request, response) => {
    const answer = (status: number, body: object) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    const issuer = `https://${request.headers.host}/adfs`;
    if (request.method === 'GET') {
      return answer(200, { issuer, authorization_endpoint: `${issuer}/authorize`, token_endpoint: `${issuer}/token` });
    }
    const form = new URLSearchParams(await text(request));
    if (!accepts(form.get('client_secret'))) return answer(401, { error: 'invalid_client' });

    answer(200, { token_type: 'Bearer', expires_in: 3600, access_token: storageToken() });
  });
  return `https://${await serve(server, ip)}/`;
}
