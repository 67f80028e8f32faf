/** Kubeconfigs for kubectl and bkpool to disagree about. */
import { alice, ca, freshJwt, jwt, root } from './servers.ts';
import { config, execGroup, execUser, plugin, type Arrange, type Setup } from './world.ts';

const one = (port: number, parts: object, { files, ...rest }: Setup = {}) => ({
  files: { config: config(port, parts), ...files },
  ...rest,
});
const production = (port: number) => config(port, { name: 'production', user: { token: 'p', as: 'root' } });
const noCa = { 'certificate-authority-data': null };
const inPod = (port: number) => ({ KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: String(port) });
const pods = (namespace: string) => `/api/v1/namespaces/${namespace}/pods`;
export const oidcUser = (port: number, token: string) => ({
  'auth-provider': {
    name: 'oidc',
    config: {
      'idp-issuer-url': `https://127.0.0.1:${port}`,
      'idp-certificate-authority-data': btoa(ca.cert),
      'client-id': 'cli',
      'client-secret': 'SECRET',
      'id-token': token,
      'refresh-token': 'first',
    },
  },
});

/** With what must be seen, so that the two cannot agree on a case that misses its point. */
export const working: [string, Arrange, object][] = [
  [
    'the first file wins, past missing, empty and repeated ones',
    ({ a, b }) => ({ files: { a: config(a), b: production(b), empty: '' }, env: { KUBECONFIG: ':gone:empty:a:b:a:' } }),
    { server: 'a', auth: 'Bearer t', path: pods('default') },
  ],
  [
    'paths are relative to the file that holds them',
    ({ a }) => {
      const { clusters, users, ...rest } = config(a, {
        cluster: { ...noCa, 'certificate-authority': 'ca' },
        user: { token: 'old', tokenFile: '../token', 'client-certificate': 'crt', 'client-key-data': btoa(alice.key) },
      });
      const files = { 'x/c': { clusters }, 'x/ca': `Ours:\n${ca.cert}`, 'y/c': { users }, 'y/crt': alice.cert };
      return { files: { ...files, c: rest, token: ' new\r\n' }, env: { KUBECONFIG: 'x/c:y/c:c' } };
    },
    { auth: 'Bearer new', client: 'alice' },
  ],
  [
    '--kubeconfig replaces KUBECONFIG, and -n the namespace',
    ({ a, b }) => one(a, {}, { files: { b: production(b) }, flags: ['--kubeconfig=b', '-n=builds', '--context='] }),
    { server: 'b', path: pods('builds') },
  ],
  [
    "--context takes a later file's context, with the first file's cluster and user",
    ({ a, b }) => ({
      files: { a: config(a), b: config(b, { name: 'other', context: { namespace: 'ci' } }) },
      env: { KUBECONFIG: 'a:b' },
      flags: ['--context', 'other', '-n', ''],
    }),
    { server: 'a', path: pods('ci') },
  ],
  [
    "in a pod, ~/.kube/config comes first, with the pod's namespace",
    ({ a, b }) => ({ files: { '.kube/config': config(a) }, env: { KUBECONFIG: '', ...inPod(b) } }),
    { server: 'a', path: pods('of-pod') },
  ],
  [
    'in a pod, no current-context means the service account',
    ({ a, b }) => ({
      files: { config: { ...config(a), 'current-context': '' } },
      env: { ...inPod(b), POD_NAMESPACE: 'given' },
    }),
    { server: 'b', auth: 'Bearer of-pod', path: pods('given') },
  ],
  [
    'basic auth, impersonation, a path prefix and tls-server-name',
    ({ a }) =>
      one(a, {
        cluster: { server: `https://localhost:${a}/k8s//c-1/?x=1`, 'tls-server-name': 'api.internal' },
        user: {
          username: 'me',
          password: 'pä:ss',
          as: 'Zoë 李',
          'as-uid': '7',
          'as-groups': ['dev', 'a, b'],
          'as-user-extra': { 'acme.com/Team%é': ['one', 'two'] },
        },
      }),
    { sni: 'api.internal', path: `/k8s/c-1${pods('default')}`, 'impersonate-group': ['dev', 'a, b'] },
  ],
  [
    'an address as tls-server-name, and a login in the URL',
    ({ a }) => one(a, { cluster: { server: `https://me:p%40ss@localhost:${a}`, 'tls-server-name': '192.0.2.1' } }),
    { auth: `Basic ${btoa('me:p@ss')}` },
  ],
  [
    'insecure-skip-tls-verify, as YAML 1.1 writes it',
    ({ a }) => one(a, { cluster: { ...noCa, 'insecure-skip-tls-verify': 'yes' } }),
    { server: 'a' },
  ],
  [
    "with no CA, the system's",
    ({ a }) => one(a, { cluster: noCa }, { files: { roots: ca.cert }, env: { SSL_CERT_FILE: 'roots' } }),
    { server: 'a' },
  ],
  ['an IPv6 literal', ({ ipv6 }) => one(0, { cluster: { server: `https://[::1]:${ipv6}` } }), { server: 'ipv6' }],
  [
    'no scheme means plain HTTP, which gets no credentials',
    ({ plain }) => one(0, { cluster: { server: `localhost:${plain}` }, user: { token: 't', as: 'me' } }),
    { server: 'plain', auth: undefined, 'impersonate-user': ['me'] },
  ],
  [
    'proxy-url, with a login, whatever NO_PROXY says',
    ({ a, proxy }) =>
      one(
        a,
        { cluster: { server: `https://[::1]:${a}`, 'proxy-url': `http://me:p%40ss@127.0.0.1:${proxy}` } },
        { env: { NO_PROXY: '*' } },
      ),
    { proxied: ['CONNECT [::1] me:p@ss'] },
  ],
  [
    'a proxy that speaks TLS',
    ({ a, tlsProxy }) => one(a, { cluster: { 'proxy-url': `https://127.0.0.1:${tlsProxy}` } }),
    { proxied: ['CONNECT 127.0.0.1'] },
  ],
  [
    'a SOCKS proxy, which resolves the name',
    ({ a, socks }) =>
      one(a, { cluster: { server: `https://api.internal:${a}`, 'proxy-url': `socks5://me:pw@127.0.0.1:${socks}` } }),
    { proxied: ['SOCKS api.internal me:pw'], sni: 'api.internal' },
  ],
  [
    'https_proxy',
    ({ a, proxy }) =>
      one(a, { cluster: { server: `https://buildkit.test:${a}` } }, { env: { https_proxy: `127.0.0.1:${proxy}` } }),
    { proxied: ['CONNECT buildkit.test'] },
  ],
  [
    'NO_PROXY',
    ({ a, proxy }) =>
      one(
        a,
        { cluster: { server: `https://buildkit.test:${a}` } },
        { env: { HTTPS_PROXY: `127.0.0.1:${proxy}`, NO_PROXY: 'other, .test' } },
      ),
    { server: 'a', proxied: [] },
  ],
  [
    'HTTP_PROXY',
    ({ plain, proxy }) =>
      one(
        0,
        { cluster: { server: `http://buildkit.test:${plain}` } },
        { env: { HTTP_PROXY: `u:p@127.0.0.1:${proxy}` } },
      ),
    { proxied: ['FORWARD buildkit.test u:p'] },
  ],
  [
    "a plugin beside its file, with arguments, env and the cluster's details",
    ({ a }) => ({
      files: {
        'x/plugin': plugin({ token: 'run-$RUN' }),
        'x/config': config(a, {
          cluster: { extensions: [{ name: `${execGroup}/exec`, extension: { audience: 'ci' } }] },
          user: execUser({ args: ['get', 'token'], env: [{ name: 'WORD', value: 'hi' }], provideClusterInfo: true }),
        }),
      },
      env: { KUBECONFIG: 'x/config', WORD: 'outer' },
    }),
    { auth: 'Bearer run-1', runs: [{ word: 'hi', info: { spec: { cluster: { config: { audience: 'ci' } } } } }] },
  ],
  [
    'a plugin on PATH that gives a certificate',
    ({ a }) => {
      const env = [{ name: 'PATH', value: '/nowhere' }];
      const user = execUser({ command: 'login', apiVersion: `${execGroup}/v1`, interactiveMode: 'Never', env });
      const status = { clientCertificateData: alice.cert, clientKeyData: alice.key };
      return one(a, { user }, { files: { 'bin/login': plugin(status, 'v1') } });
    },
    { client: 'alice', auth: undefined },
  ],
  [
    'a token comes before a plugin',
    ({ a }) => one(a, { user: { token: 't', ...execUser() } }, { files: { plugin: plugin({ token: 'other' }) } }),
    { auth: 'Bearer t', runs: [] },
  ],
  [
    'a valid oidc token',
    ({ a, issuer }) => one(a, { user: oidcUser(issuer, jwt(3e9)) }),
    { auth: `Bearer ${jwt(3e9)}`, refreshes: [] },
  ],
  [
    'an expired oidc token is renewed and saved',
    ({ a, issuer }) => one(a, { user: oidcUser(issuer, jwt(1)) }),
    { auth: `Bearer ${freshJwt}`, saved: { 'id-token': freshJwt, 'refresh-token': 'second' } },
  ],
];

/** With what bkpool must say. */
export const refused: [string, Arrange, RegExp][] = [
  [
    'a broken file in the list',
    ({ a }) => ({ files: { a: config(a), b: 'users:\n- token: "SECRET' }, env: { KUBECONFIG: 'a:b' } }),
    /kubeconfig b:2: this is not valid YAML/,
  ],
  [
    'a KUBECONFIG that does not exist',
    ({ a }) => ({ files: { '.kube/config': config(a) } }),
    /found no Kubernetes cluster in config/,
  ],
  [
    'a --kubeconfig that does not exist, even in a pod',
    ({ a }) => one(a, {}, { env: inPod(a), flags: ['--kubeconfig', 'gone'] }),
    /cannot read the kubeconfig gone/,
  ],
  ['a namespace that is a path', ({ a }) => one(a, {}, { flags: ['-n', '..'] }), /not the name of a namespace/],
  [
    'a CA that did not sign, whatever Node is told',
    ({ a }) =>
      one(
        a,
        { cluster: { 'certificate-authority-data': btoa(root.cert) } },
        { env: { NODE_TLS_REJECT_UNAUTHORIZED: '0' } },
      ),
    /Check the cluster's certificate-authority/,
  ],
  [
    'another name than the certificate has, through a proxy',
    ({ a, proxy }) =>
      one(a, { cluster: { server: `https://127.0.0.2:${a}`, 'proxy-url': `http://127.0.0.1:${proxy}` } }),
    /set its tls-server-name/,
  ],
  [
    'a proxy that refuses the login',
    ({ a, proxy }) => one(a, { cluster: { 'proxy-url': `http://wrong:SECRET@127.0.0.1:${proxy}` } }),
    /proxy http:\/\/127.0.0.1:\d+: it answered 407/,
  ],
  [
    'a plugin that is not installed',
    ({ a }) => one(a, { user: execUser({ command: 'acme-login', installHint: 'brew install acme' }) }),
    /acme-login of user admin was not found.*\nbrew install acme/,
  ],
  [
    'a plugin that fails',
    ({ a }) => one(a, { user: execUser() }, { files: { plugin: '#!/bin/sh\necho SECRET; echo expired >&2; exit 3' } }),
    /expired\n.*failed with exit code 3/,
  ],
];
