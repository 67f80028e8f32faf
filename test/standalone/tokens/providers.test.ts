/** The examples' own clients, against tokens that are shaped like each provider's. */
import { createHmac, createPublicKey } from 'node:crypto';
import { claimsOf, newSigningKey, secondsFromNow } from '../../support/issuer.ts';
import { askForCertificate, holderOf } from '../../support/tokens.ts';
import { exampleClients, startTokenRouter } from './routers.ts';

const { github, gitlab, jenkins, kubernetes } = claimsOf;
const [key, stranger, unknown] = [
  await newSigningKey('current'),
  await newSigningKey('current'),
  await newSigningKey(),
];
const uid = (digit) => `00000000-0000-0000-0000-00000000000${digit}`;
const pullRequest = { event_name: 'pull_request', ref: 'refs/pull/7/merge', ref_protected: 'false' };
const mergeRequest = { pipeline_source: 'merge_request_event', ref_path: 'refs/heads/fix', ref_protected: 'false' };
const fork = { project_path: 'mallory/shop', namespace_id: '666' };
const inTarget = { job_project_path: 'acme/shop', job_namespace_id: '4711' };

let router;
const sent = [];
const ask = (token, options) => (sent.push(token), askForCertificate(router, token, options));

beforeAll(async () => {
  const clients = ['github', 'gitlab', 'jenkins', 'pod'].flatMap((system) => exampleClients(system, key.jwks));
  router = await startTokenRouter(clients, { args: ['--log-level', 'debug'] });
});

test.each([
  ['GitHub: main', github(), 'actions-main', 'github.com/acme/shop'],
  ['GitHub: a tag', github({ ref: 'refs/tags/v1.2' }), 'actions-main', 'github.com/acme/shop'],
  ['GitHub: a pull request', github(pullRequest), 'actions-pull-requests', 'github.com/acme/shop'],
  [
    "GitHub: pull_request_target, with main's ref",
    github({ event_name: 'pull_request_target' }),
    'actions-pull-requests',
    'github.com/acme/shop',
  ],
  ['GitHub: a renamed repo', github({ repository: 'Acme/Store' }), 'actions-main', 'github.com/acme/store'],
  ['GitLab: main', gitlab(), 'gitlab-main', 'gitlab.com/acme/shop'],
  ['GitLab: a tag', gitlab({ ref_path: 'refs/tags/v1.2' }), 'gitlab-main', 'gitlab.com/acme/shop'],
  ['GitLab: a merge request', gitlab(mergeRequest), 'gitlab-merge-requests', 'gitlab.com/acme/shop'],
  [
    "GitLab: a fork's merge request",
    gitlab({ ...mergeRequest, ...fork, ...inTarget }),
    'gitlab-merge-requests',
    'gitlab.com/acme/shop',
  ],
  [
    'GitLab: one from the protected main of a fork in the same group',
    gitlab({ pipeline_source: 'merge_request_event', project_path: 'acme/shop-fork', ...inTarget }),
    'gitlab-merge-requests',
    'gitlab.com/acme/shop',
  ],
  ['GitLab: a renamed project', gitlab({ project_path: 'acme/store' }), 'gitlab-main', 'gitlab.com/acme/store'],
  ['Jenkins: main', jenkins(), 'shop-main', 'github.com/acme/shop'],
  ['Jenkins: a pull request', jenkins('acme/shop/PR-7'), 'shop-pull-requests', 'github.com/acme/shop'],
  ['a pod for releases', kubernetes('releases', uid(1)), 'releases', 'github.com/acme/shop'],
  ['a pod for pull requests', kubernetes('pull-requests', uid(2)), 'pull-requests', 'github.com/acme/shop'],
])('%s is admitted', async (_, claims, client, repo) => {
  const { status, text } = await ask(key.sign(claims));
  expect([status, status === 200 ? holderOf(text) : text]).toMatchObject([200, { client, repo, subject: claims.sub }]);
});

test.each([
  [
    'GitHub: another owner',
    github({ repository: 'mallory/shop', repository_owner_id: '666' }),
    'actions-main: the claim repository_owner_id is "666"',
  ],
  [
    'GitHub: another owner, who has taken over the name',
    github({ repository_owner_id: '666' }),
    'actions-main: the claim repository_owner_id is "666"',
  ],
  ['GitHub: a renamed owner', github({ repository: 'acme-inc/shop' }), 'repo "github.com/acme-inc/shop" is not among'],
  [
    'GitHub: another branch',
    github({ ref: 'refs/heads/main-2' }),
    'actions-main: the claim ref is "refs/heads/main-2"',
  ],
  [
    'GitHub: a tag that anybody may push',
    github({ ref: 'refs/tags/x', ref_protected: 'false' }),
    'the claim ref_protected is "false"',
  ],
  [
    'GitHub: workflow_run, which a fork can set off',
    github({ event_name: 'workflow_run' }),
    'the claim event_name is "workflow_run"',
  ],
  ["GitLab: a fork's own main", gitlab(fork), 'gitlab-main: the claim namespace_id is "666"'],
  [
    "GitLab: a fork's merge request that runs in the fork",
    gitlab({ ...mergeRequest, ...fork }),
    'the claim job_namespace_id is "666"',
  ],
  [
    'GitLab: a version without the job_ claims',
    gitlab({ ...mergeRequest, job_namespace_id: undefined }),
    'has no claim job_namespace_id',
  ],
  ['Jenkins: another branch', jenkins('acme/shop/main-2'), 'shop-main: the claim sub is'],
  ["Jenkins: another folder's job", jenkins('mallory/acme/shop/main'), 'shop-main: the claim sub is'],
  [
    'a pod whose account was made again',
    kubernetes('releases', uid(3)),
    'the claim /kubernetes.io/serviceaccount/uid is',
  ],
])('%s gets 403', async (_, claims, cause) => {
  expect(await ask(key.sign(claims))).toEqual({ status: 403, text: expect.stringContaining(cause) });
});

const withSignature = (token, signature) => token.replace(/[^.]*$/, signature);
const signedPart = (token) => token.replace(/\.[^.]*$/, '');

function signedWithPublicKey() {
  const token = key.sign(github(), { alg: 'HS256' });
  const secret = createPublicKey({ key: key.jwk, format: 'jwk' }).export({ type: 'spki', format: 'pem' });
  return withSignature(token, createHmac('sha256', secret).update(signedPart(token)).digest('base64url'));
}

test.each([
  ['another audience', () => key.sign(github({ aud: 'sts.amazonaws.com' })), 'audience (aud) is "sts.amazonaws.com"'],
  ['no audience', () => key.sign(github({ aud: undefined })), 'audience (aud) is missing'],
  ['an expired token', () => key.sign(github({ exp: secondsFromNow(-1) })), 'the token expired at'],
  ['one that never expires', () => key.sign(github({ exp: undefined })), 'no expiry'],
  ['one from the future', () => key.sign(github({ nbf: secondsFromNow(300) })), 'not valid until'],
  ['one with no subject', () => key.sign(github({ sub: undefined })), 'no subject'],
  ['alg: none', () => withSignature(key.sign(github(), { alg: 'none' }), ''), 'alg is "none"'],
  ['the public key as a shared secret', signedWithPublicKey, 'alg is "HS256"'],
  ['no signature', () => withSignature(key.sign(github()), ''), 'not signed by a key of'],
  ['an unknown key', () => unknown.sign(github()), 'not signed by a key of'],
  ['an unknown key with the name of a known one', () => stranger.sign(github()), 'not signed by a key of'],
  ['a key that the token brings', () => stranger.sign(github(), { jwk: stranger.jwk }), 'not signed by a key of'],
  [
    'a forged token that would not be admitted either',
    () => stranger.sign(github({ ref: 'x' })),
    'not signed by a key of',
  ],
  [
    "a pull request's signature under main's claims",
    () => withSignature(key.sign(github()), key.sign(github(pullRequest)).split('.')[2]),
    'not signed by a key of',
  ],
  [
    'an issuer that no client names',
    () => key.sign(github({ iss: 'https://gitlab.com/' })),
    'issuer (iss) is "https://gitlab.com/"',
  ],
  ['a password', () => 'ghp_0123456789abcdefghij', 'not a JWT'],
])('%s gets 401', async (_, token, cause) => {
  expect(await ask(token())).toEqual({ status: 401, text: expect.stringContaining(cause) });
});

test('a pull request cannot ask its way to the trusted client, and is not shown its patterns', async () => {
  const { status, text } = await ask(key.sign(github(pullRequest)), { query: '?client=actions-main' });
  expect([status, text]).toEqual([403, expect.stringContaining('the claim event_name is "pull_request"')]);
  expect(text).not.toMatch(/schedule|refs\/heads\/main|actions-pull-requests/);
});

test('the log has each job and each genuine refusal, and no part of any token', async () => {
  await router.logged({ message: 'certificate issued', client: 'actions-main', subject: github().sub });
  await router.logged({ message: 'token refused' }, 13);
  const parts = sent.flatMap((token) => token.split('.')).filter(Boolean);
  expect(parts.length).toBeGreaterThan(100);
  expect(parts.filter((part) => router.process().output().includes(part))).toEqual([]);
});
