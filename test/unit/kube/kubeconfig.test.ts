import { kubeconfigCredentials } from '../../../src/kube/credentials.ts';
import { choose, kubeconfigPaths } from '../../../src/kube/kubeconfig/choose.ts';
import { clusterEntry, parseKubeconfig, userEntry } from '../../../src/kube/kubeconfig/file.ts';
import { isInteractive, readAnswer } from '../../../src/kube/kubeconfig/plugin.ts';
import { proxyFromEnvironment } from '../../../src/kube/kubeconfig/proxy-rules.ts';
import { serverOf } from '../../../src/kube/kubeconfig/server.ts';
import { addressOf } from '../../../src/kube/kubeconfig/socks.ts';
import { tempDir } from '../../support/cleanup.ts';

const v1 = 'client.authentication.k8s.io/v1';
const file = ({ cluster = {}, user = {}, context = {}, ...rest } = {}) =>
  JSON.stringify({
    'current-context': 'x',
    clusters: [{ name: 'c', cluster: { server: 'https://127.0.0.1:1', ...cluster } }],
    users: [{ name: 'u', user }],
    contexts: [{ name: 'x', context: { cluster: 'c', user: 'u', ...context } }],
    ...rest,
  });

test.each([
  ['f', 'a:b', ['f']],
  ['', ':a::b:a', ['a', 'b']],
  [undefined, ':', []],
  [undefined, '', ['/home/.kube/config']],
])('--kubeconfig %p and KUBECONFIG %p', (flag, variable, paths) => {
  expect(kubeconfigPaths(flag, variable, '/home')).toEqual(paths);
});

test.each([
  ['a second document', `${file()}\n---\n${file({ 'current-context': 'y' })}`],
  ['a key twice', file().replace('{', '{"current-context":"y",')],
  ['nulls and unknown fields', file({ user: null, preferences: { colors: true }, extensions: null })],
  ['a merge key', `base: &base ${file()}\n<<: *base`],
  ['tabs in JSON', JSON.stringify(JSON.parse(file()), null, '\t')],
])('a file may have %s', (_name, text) => {
  expect(choose([parseKubeconfig('config', text)], undefined).context).toBe('x');
});

test.each([
  ['users:\n\t- SECRET', 'config:2: indent with spaces'],
  ['token: *SECRET', 'an alias'],
  ['SECRET', 'the file must be a mapping'],
  [file({ kind: 'Secret' }), 'kind must be Config'],
  [file({ users: [{ name: 'u' }, { name: 'u' }] }), 'two users are named u'],
  [file({ user: { token: 123 } }), 'users.0.user.token must be text'],
  [file({ user: { 'client-key-data': 'SECRET!' } }), 'client-key-data must be base64'],
  [file({ cluster: { 'insecure-skip-tls-verify': 'false' } }), 'must be true or false'],
  [file({ 'current-context': '' }), 'no current-context. Choose one with --context'],
  [file({ 'current-context': 'y' }), 'no context y'],
  [file({ context: { cluster: 'd' } }), 'names the unknown cluster d'],
  [file({ context: { user: 'v' } }), 'names the unknown user v'],
  [file({ cluster: { server: '' } }), 'has no server'],
  [file({ cluster: { server: 'ftp://me:SECRET@localhost' } }), 'no http or https URL'],
  [file({ cluster: { server: 'localhost/prefix' } }), 'no http or https URL'],
  [file({ cluster: { 'proxy-url': 'socks4://me:SECRET@localhost' } }), 'no http, https or socks5 URL'],
  [file({ cluster: { 'proxy-url': 'http://me:SECRET%@localhost' } }), 'Write it as %25'],
  [file({ cluster: { 'certificate-authority': 'gone' } }), 'cannot read the certificate-authority of cluster c'],
  [file({ cluster: { 'certificate-authority-data': 'DATA+OMITTED' } }), 'holds no PEM certificate'],
  [file({ cluster: { 'certificate-authority-data': 'eA==', 'certificate-authority': 'ca' } }), 'has both'],
  [file({ cluster: { 'certificate-authority-data': 'eA==', 'insecure-skip-tls-verify': true } }), 'has both a CA'],
  [file({ user: { token: 'SECRET', username: 'me' } }), 'both a token and a password'],
  [file({ user: { token: 'SECRET\n' } }), 'line break'],
  [file({ user: { tokenFile: 'gone' } }), 'cannot read the tokenFile'],
  [file({ user: { tokenFile: '/dev/null' } }), 'is empty'],
  [file({ user: { 'client-certificate-data': 'eA==' } }), 'without its key'],
  [file({ user: { 'client-certificate-data': 'eA==', 'client-key-data': btoa('SECRET') } }), 'no matching'],
  [file({ user: { 'as-groups': ['dev'] } }), 'without a user to act as'],
  [file({ user: { 'auth-provider': { name: 'gcp' } } }), 'gke-gcloud-auth-plugin'],
  [file({ user: { 'auth-provider': { name: 'oidc' } } }), 'no idp-issuer-url'],
  [file({ user: { exec: { command: 'x', apiVersion: `${v1}alpha1` } } }), 'needs the apiVersion'],
  [file({ user: { exec: { command: 'x', apiVersion: v1 } } }), 'needs an interactiveMode'],
])('refusal %#, which quotes no credential', async (text, message) => {
  const error = await kubeconfigCredentials({ kubeconfig: `${tempDir({ config: text })}/config` }, {})
    .then((credentials) => credentials.authorize())
    .catch((thrown) => thrown);
  expect(error.message).toContain(message);
  expect(error.message).not.toContain('SECRET');
});

test.each([
  ['HTTPS://Api.Example:443/', 'https://api.example'],
  ['https://me:pw@api.example/k8s/c-1/?a#b', 'https://api.example/k8s/c-1'],
  ['[::1]:8080', 'http://[::1]:8080'],
])('the server %s is %s', (server, address) => {
  expect(serverOf(clusterEntry('c', { server })).address).toBe(address);
});

test.each([
  ['api.example', '', true],
  ['localhost', '', false],
  ['127.0.0.2', '', false],
  ['[::1]', '', false],
  ['api.example', 'a, *', false],
  ['api.example', 'EXAMPLE', false],
  ['api.example', 'api.example', false],
  ['api.example', 'pi.example', true],
  ['api.example', '.api.example', true],
  ['api.example', '*.example', false],
  ['api.example', 'example:443', false],
  ['api.example:6443', 'example:443', true],
  ['10.1.2.3', '10.0.0.0/8', false],
  ['10.1.2.3', '10.0.0.0/16,2.3,10.0.0.0/99,::/0', true],
  ['10.1.2.3:6443', '10.1.2.3:6443', false],
  ['[fd00::1]', 'fd00::/8', false],
  ['[fd00::1]', '[fd00:0::1]:443', false],
  ['[fd00::1]', 'fd00::2', true],
])('%s with NO_PROXY=%s is proxied: %p', (host, NO_PROXY, isProxied) => {
  const env = { HTTPS_PROXY: 'upper:1', https_proxy: 'lower:1', NO_PROXY };
  expect(proxyFromEnvironment(new URL(`https://${host}`), env)?.host).toBe(isProxied ? 'upper:1' : undefined);
});

test.each([
  ['10.0.0.1', '010a000001'],
  ['ab', '03026162'],
  ['fd00::a1', '04fd0000000000000000000000000000a1'],
  ['1:2:3:4:5:6:7:8', '0400010002000300040005000600070008'],
])('SOCKS writes %s as %s', (host, hex) => {
  expect(Buffer.from(addressOf(host)).toString('hex')).toBe(hex);
});

test('a plugin gets standard input by its interactiveMode', () => {
  const given = (interactiveMode: string, hasTerminal: boolean) =>
    isInteractive('it', userEntry('u', { exec: { command: 'x', apiVersion: v1, interactiveMode } }).exec, hasTerminal);
  expect(['Never', 'IfAvailable', 'Always'].map((mode) => given(mode, true))).toEqual([false, true, true]);
  expect(given('IfAvailable', false)).toBe(false);
  expect(() => given('Always', false)).toThrow('not a terminal');
});

test.each([
  ['SECRET', /^it printed no valid ExecCredential/],
  [{ apiVersion: v1 }, /no valid status/],
  [{ apiVersion: `${v1}beta1`, status: { token: 'SECRET' } }, /another apiVersion/],
  [{ apiVersion: v1, status: {} }, /neither a token nor a certificate/],
  [{ apiVersion: v1, status: { clientKeyData: 'SECRET' } }, /only one of/],
  [{ apiVersion: v1, status: { token: 't', expirationTimestamp: 'soon' } }, /no valid status.expirationTimestamp/],
])('a plugin may not answer %j', (answer, message) => {
  const read = () => readAnswer('it', v1, JSON.stringify(answer));
  expect(read).toThrow(message);
  expect(read).not.toThrow('SECRET');
});
