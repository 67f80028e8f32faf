/** An OIDC issuer of our own. No real provider is reached: its tokens only have their shapes. */
import { createSign, generateKeyPair, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { promisify } from 'node:util';
import { newAuthority } from './certificates.ts';
import { serve } from './network.ts';

export const audience = 'buildkit.example.com';

const encoded = (part: object) => Buffer.from(JSON.stringify(part)).toString('base64url');
export const secondsFromNow = (seconds: number) => Math.floor(Date.now() / 1000) + seconds;

/**
 * It signs without `jose`, which is what checks the result. The key is made in another thread: on a busy machine that
 * takes seconds, in which the issuers of this process must still answer.
 */
export async function newSigningKey(kid: string | undefined = randomUUID()) {
  const { publicKey, privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
  const jwk = { ...publicKey.export({ format: 'jwk' }), kid, use: 'sig', alg: 'RS256' };
  function sign(claims: object, header: object = {}) {
    const times = { iat: secondsFromNow(0), nbf: secondsFromNow(-5), exp: secondsFromNow(600) };
    const signed = `${encoded({ alg: 'RS256', typ: 'JWT', kid, ...header })}.${encoded({ aud: audience, ...times, ...claims })}`;
    return `${signed}.${createSign('sha256').update(signed).sign(privateKey, 'base64url')}`;
  }
  return { jwk, jwks: { keys: [jwk] }, sign };
}

/** Serves discovery and keys over TLS, under a CA of its own. */
export async function startIssuer(ip = '127.0.0.1') {
  const files = await (await newAuthority('issuer CA')).server('issuer', { ipAddresses: [ip] });
  const server = createServer({ cert: readFileSync(files.cert), key: readFileSync(files.key) });
  const url = `https://${await serve(server, ip)}/oidc`;
  const issuer = {
    url,
    caFile: files.ca,
    /** The first signs. */
    keys: [await newSigningKey()],
    /** The paths that it has been asked for. */
    requests: [] as string[],
    discovery: { issuer: url, jwks_uri: `${url}/jwks` },
    /** Answers in its place. */
    fault: undefined,
    sign: (claims: object = {}) => issuer.keys[0].sign({ iss: url, sub: 'job:shop', ...claims }),
    /** A standalone client's `oidc`. */
    rule: (more = {}) => ({ issuer: url, audience, claims: { sub: ['job:*'] }, ca: files.ca, ...more }),
  };
  server.on('request', (request, response) => {
    issuer.requests.push(request.url);
    if (issuer.fault) return issuer.fault(response, request);
    const documents = {
      '/oidc/.well-known/openid-configuration': issuer.discovery,
      '/oidc/jwks': { keys: issuer.keys.map(({ jwk }) => jwk) },
    };
    response.writeHead(request.url in documents ? 200 : 404).end(JSON.stringify(documents[request.url]));
  });
  return issuer;
}

/** The claims of each provider, for a push to main unless they are changed. */
export const claimsOf = {
  github({ repository = 'acme/shop', ref = 'refs/heads/main', event_name = 'push', ...more } = {}) {
    return {
      iss: 'https://token.actions.githubusercontent.com',
      sub: `repo:${repository}:${event_name.startsWith('pull_request') ? 'pull_request' : `ref:${ref}`}`,
      ...{ repository, repository_id: '99', repository_owner: repository.split('/')[0], repository_owner_id: '4711' },
      ...{ ref, ref_type: ref.includes('/tags/') ? 'tag' : 'branch', ref_protected: 'true', event_name },
      workflow_ref: `${repository}/.github/workflows/image.yml@${ref}`,
      ...more,
    };
  },
  gitlab({ project_path = 'acme/shop', namespace_id = '4711', ref_path = 'refs/heads/main', ...more } = {}) {
    const [ref, ref_type] = [ref_path.split('/').slice(2).join('/'), ref_path.includes('/tags/') ? 'tag' : 'branch'];
    return {
      iss: 'https://gitlab.com',
      sub: `project_path:${project_path}:ref_type:${ref_type}:ref:${ref}`,
      ...{
        project_path,
        project_id: '99',
        namespace_id,
        job_project_path: project_path,
        job_namespace_id: namespace_id,
      },
      ...{ ref, ref_path, ref_type, ref_protected: 'true', pipeline_source: 'push', runner_id: 1 },
      ...more,
    };
  },
  jenkins: (job = 'acme/shop/main') => ({
    iss: 'https://jenkins.example.com/oidc',
    sub: `https://jenkins.example.com/job/${job.split('/').join('/job/')}/`,
    build_number: 17,
  }),
  kubernetes: (namespace: string, uid: string) => ({
    iss: 'https://kubernetes.default.svc.cluster.local',
    aud: ['web.builds.svc'],
    sub: `system:serviceaccount:${namespace}:builder`,
    'kubernetes.io': { namespace, serviceaccount: { name: 'builder', uid } },
  }),
};
