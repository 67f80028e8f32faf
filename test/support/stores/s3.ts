import { freePort, reach, requireSandbox } from '../network.ts';
import { start } from '../process.ts';
import { startGate } from './gate.ts';

/** gofakes3, with the bucket `cache`. It checks no credentials, so the gate looks at the access key's id. */
export async function startS3({ ip = '127.0.0.1' } = {}) {
  requireSandbox();
  const port = await freePort();
  const args = ['-backend', 'memory', '-initialbucket', 'cache', '-quiet', '-host', `127.0.0.1:${port}`];
  await start('gofakes3', args).until(() => reach(port));

  const [keyId, secret] = ['TESTACCESSKEYID', 'test-s3-secret'];
  let revoked = false;
  const gate = await startGate(`127.0.0.1:${port}`, {
    ip,
    refuse(request, response) {
      if (!revoked && request.headers.authorization?.includes(`Credential=${keyId}/`)) return false;
      response.writeHead(403).end('<Error><Code>InvalidAccessKeyId</Code><Message>Unknown key</Message></Error>');
      return true;
    },
  });

  const bucket = `http://127.0.0.1:${port}/cache`;
  async function objects(about = '') {
    const listing = await (await fetch(`${bucket}?max-keys=100000`)).text();
    const all = [...listing.matchAll(/<Key>(.*?)<\/Key>.*?<Size>(\d+)<\/Size>/gs)];
    return all.map(([, key, size]) => ({ key, size: Number(size) })).filter(({ key }) => key.includes(about));
  }

  return {
    ...gate,
    /** Those whose keys have this text. */
    objects,
    /** As a lifecycle rule does. */
    remove: (chosen: { key: string }[]) =>
      Promise.all(chosen.map(({ key }) => fetch(`${bucket}/${key}`, { method: 'DELETE' }))),
    /** For a builder. */
    env: { AWS_ACCESS_KEY_ID: keyId, AWS_SECRET_ACCESS_KEY: secret, AWS_EC2_METADATA_DISABLED: 'true' },
    secrets: [keyId, secret],
    /** A pool's `cache.remote`. */
    remote: { s3: { bucket: 'cache', region: 'eu-west-1', endpoint: gate.url, pathStyle: true, prefix: 'web/' } },
    /** A client's own cache option. */
    option: `type=s3,bucket=cache,region=eu-west-1,endpoint_url=${gate.url},use_path_style=true,access_key_id=${keyId},secret_access_key=${secret}`,
    /** The credentials are wrong until the result is called. */
    revoke() {
      revoked = true;
      return () => (revoked = false);
    },
  };
}
