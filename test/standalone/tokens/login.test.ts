/** `bkpool login`, `bkpool doctor`, and the examples' own steps. No CI server runs here. */
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join, resolve } from 'node:path';
import { parse } from 'yaml';
import { checkout } from '../../support/build.ts';
import { newAuthority } from '../../support/certificates.ts';
import { tempDir } from '../../support/cleanup.ts';
import { startFleet } from '../../support/fleet.ts';
import { audience, claimsOf, newSigningKey } from '../../support/issuer.ts';
import { serve } from '../../support/network.ts';
import { mustRun, run, start, succeeded } from '../../support/process.ts';
import { startRegistry } from '../../support/registry.ts';
import { gitlabVariables, readExample, runStep } from '../ci-steps.ts';
import { exampleClients, startTokenRouter } from './routers.ts';

const main = resolve('dist/main.js');
const key = await newSigningKey();
const { github, gitlab, jenkins } = claimsOf;
const Dockerfile = 'FROM busybox\nRUN touch /built';

let router, registry, fleet, clients, cwd, actions;
beforeAll(async () => {
  registry = await startRegistry({ password: true });
  fleet = await startFleet({ builder: { registries: [registry] } });
  const builders = [...fleet.builders, await fleet.newBuilder('pr0', { group: 'prs' })];
  clients = ['github', 'gitlab', 'jenkins'].flatMap((system) => exampleClients(system, key.jwks));
  const config = { groups: [{ name: 'prs', trust: 'Untrusted' }] };
  router = await startTokenRouter(clients, { newRouter: fleet.newRouter, builders, config });
  cwd = await checkout('https://github.com/acme/shop.git', { Dockerfile });

  // As GitHub's runner serves tokens. The job's claims are in the URL.
  actions = await serve(
    createServer((request, response) => {
      const query = new URL(request.url, 'http://runner').searchParams;
      if (request.headers.authorization !== 'Bearer runner-secret') return response.writeHead(401).end();
      const aud = query.get('audience').replace('buildkit.test', audience);
      response.end(JSON.stringify({ count: 1, value: key.sign({ ...JSON.parse(atob(query.get('claims'))), aud }) }));
    }),
  );
});

const jobEnv = (more = {}) => ({
  DOCKER_CONFIG: tempDir(),
  BUILDKIT_PROGRESS: 'plain',
  RUNNER_TEMP: tempDir(),
  ...more,
});
const inActions = (claims) => ({
  GITHUB_ACTIONS: 'true',
  ACTIONS_ID_TOKEN_REQUEST_URL: `http://${actions}/token?claims=${encodeURIComponent(btoa(JSON.stringify(claims)))}`,
  ACTIONS_ID_TOKEN_REQUEST_TOKEN: 'runner-secret',
});
const poolFlags = (at = router) => [
  ...['--addr', `tcp://buildkit.test:${at.port}`, '--tlscacert', at.tls.ca],
  ...['--token-port', String(at.tokenPort)],
];
const bkpool = (verb, args, env, input) => run(process.execPath, [main, verb, ...poolFlags(), ...args], { env, input });

describe('bkpool login', () => {
  test('finds the token in GitHub Actions, and then buildx builds, also after a second login', async () => {
    const env = jobEnv(inActions(github()));
    const first = succeeded(await bkpool('login', [], env)).output;
    expect(first).toMatch(/as the client actions-main, for github.com\/acme\/shop, until 2/);
    const second = JSON.parse(succeeded(await bkpool('login', ['-o', 'json'], env)).stdout);
    expect(second).toMatchObject({ client: 'actions-main', subject: github().sub, builder: 'bkpool-buildkit.test' });
    expect(first).not.toContain(second.tlsDir);

    expect((await mustRun('buildx', ['build', '.'], { cwd, env })).output).toContain('[pool] github.com/acme/shop: b0');
    const modes = [second.tlsDir, join(second.tlsDir, 'tls.key')].map((path) => statSync(path).mode & 0o777);
    expect(modes).toEqual([0o700, 0o600]);
  });

  test.each([
    ['BKPOOL_TOKEN', (token) => [[], { BKPOOL_TOKEN: token }]],
    [
      'a variable that it is told of',
      (token) => [['--token-env', 'ID_TOKEN'], { ID_TOKEN: token, ...inActions(github()) }],
    ],
    ['a file from Windows', (token) => [['--token-file', join(tempDir({ token: `\ufeff${token}\r\n` }), 'token')], {}]],
    ['standard input', (token) => [['--token-file', '-'], {}, `${token}\n`]],
  ])('takes it from %s, and prints a buildctl command that works', async (_, given) => {
    const token = key.sign(jenkins());
    const [args, env, input] = given(token);
    const { output } = succeeded(await bkpool('login', args, jobEnv(env), input));
    expect(output).toContain('shop-main');
    expect(output).not.toContain(token.split('.')[2]);
    await mustRun('sh', ['-c', /^buildctl: (.*)/m.exec(output)[1]], { cwd });
  });

  test.each([
    ['no token', () => [[], {}], 'no token was found'],
    ['no permission on GitHub', () => [[], { GITHUB_ACTIONS: 'true' }], 'id-token: write'],
    [
      'GitHub refusing',
      () => [[], { ...inActions(github()), ACTIONS_ID_TOKEN_REQUEST_TOKEN: 'x' }],
      'GitHub gave no token: it answered 401',
    ],
    ['an empty variable', () => [['--token-env', 'UNSET'], {}], 'the variable UNSET is empty'],
    ['the token in place of its variable', (token) => [['--token-env', token], {}], 'takes the name of a variable'],
    ['the token in place of its file', (token) => [['--token-file', token], {}], 'not the token itself'],
    [
      'another audience',
      () => [['--audience', 'other'], inActions(github())],
      'answered 401: the token\'s audience (aud) is "other"',
    ],
    ['another client', (token) => [['--client', 'shop-pull-requests'], { BKPOOL_TOKEN: token }], 'answered 403'],
    [
      'a closed port',
      (token) => [['--token-port', '9', '--timeout', '1s'], { BKPOOL_TOKEN: token }],
      'only in a pool that has a client with oidc',
    ],
    [
      'the port for builds',
      (token) => [['--token-port', String(router.port), '--timeout', '0s'], { BKPOOL_TOKEN: token }],
      'token port (1235',
    ],
    ['another server name', (token) => [['--tlsservername', 'other'], { BKPOOL_TOKEN: token }], 'wrong host name'],
    [
      "another pool's CA",
      async (token) => [['--tlscacert', (await (await newAuthority()).client('x')).ca], { BKPOOL_TOKEN: token }],
      'wrong CA',
    ],
  ])('with %s, says so, and writes nothing', async (_, given, message) => {
    const token = key.sign(jenkins());
    const [args, more] = await given(token);
    const env = jobEnv(more);
    const { code, output } = await bkpool('login', args, env);
    expect([code, output]).toEqual([1, expect.stringContaining(message)]);
    expect(output).not.toContain(token.split('.')[2]);
    expect(readdirSync(env.RUNNER_TEMP)).toEqual([]);
  });

  test('waits for a port that is about to open', async () => {
    const late = await startTokenRouter([], { newRouter: fleet.newRouter });
    const running = start(process.execPath, [main, 'login', ...poolFlags(late)], {
      env: jobEnv({ BKPOOL_TOKEN: key.sign(jenkins()) }),
    });
    await running.printed('trying again: ECONNREFUSED');
    await late.change({ clients });
    succeeded(await running.done);
  });
});

describe('bkpool doctor', () => {
  test("goes from a job's token to a build", async () => {
    const checks = JSON.parse(succeeded(await bkpool('doctor', ['-o', 'json'], jobEnv(inActions(github())))).stdout);
    expect(checks.map(({ check }) => check)).toEqual(['token', 'login', 'certificate', 'DNS', 'TCP', 'TLS', 'build']);
    expect(checks[0].message).toContain(`from GitHub Actions: issued by ${github().iss} to ${github().sub}`);
  });

  test('tells which claim did not match', async () => {
    const { code, output } = await bkpool('doctor', [], jobEnv(inActions(github({ ref: 'refs/heads/next' }))));
    expect(code).toBe(1);
    expect(output).toMatch(
      /FAIL login .*403.*\n +actions-main: the claim ref is "refs\/heads\/next", which does not match/,
    );
  });
});

describe('the example for', () => {
  const onOurPorts = (script) =>
    script.replaceAll(':1234', `:${router.port}`).replaceAll(':1235', `:${router.tokenPort}`);
  const step = (script, env, dir = cwd) =>
    runStep(onOurPorts(script), { cwd: dir, env: { POOL: 'buildkit.test', ...env } });

  test('GitHub Actions pushes main from a trusted builder, and builds a pull request on another', async () => {
    await mustRun('check-jsonschema', [
      '--builtin-schema',
      'vendor.github-workflows',
      'examples/tokens/github/image.yml',
    ]);
    const { steps } = parse(readExample('tokens/github/image.yml')).jobs.image;
    async function job(claims, more = {}) {
      const env = jobEnv({
        ...inActions(claims),
        BUILDX_CONFIG: tempDir(),
        BUILDKIT_CA: readFileSync(router.tls.ca, 'utf8'),
        ...more,
      });
      let output;
      for (const { run: script, if: condition } of steps)
        if (script && (!condition || condition.includes(`'${claims.event_name}'`))) output = await step(script, env);
      return output;
    }
    expect(
      await job(github(), { ...registry.loginEnv, IMAGE: `${registry.host}/github`, GITHUB_SHA: 'abc' }),
    ).toContain('github.com/acme/shop: b0');
    expect(await registry.tags('github')).toEqual(['abc']);
    expect(await job(github({ event_name: 'pull_request' }))).toContain('github.com/acme/shop: pr0');
    await expect(job(github({ repository_owner_id: '666' }))).rejects.toThrow('the claim repository_owner_id is "666"');
  });

  test('GitLab CI does the same', async () => {
    await mustRun('check-jsonschema', ['--builtin-schema', 'vendor.gitlab-ci', 'examples/tokens/gitlab/gitlab-ci.yml']);
    const jobs = parse(readExample('tokens/gitlab/gitlab-ci.yml'));
    const dir = await checkout('https://gitlab-ci-token:secret@gitlab.com/acme/shop.git', { Dockerfile });
    const job = (name, claims) =>
      step(
        [...jobs['.on-the-pool'].before_script, ...jobs[name].script].join('\n'),
        { ...gitlabVariables(router, registry), BUILDKIT_PROGRESS: 'plain', ID_TOKEN: key.sign(claims) },
        dir,
      );
    expect(await job('image-release', gitlab())).toContain('gitlab.com/acme/shop: b0');
    expect(await registry.tags('gitlab')).toEqual(['abc']);
    expect(await job('image-check', gitlab({ pipeline_source: 'merge_request_event' }))).toContain(
      'gitlab.com/acme/shop: pr0',
    );
  });

  test('Jenkins does the same', async () => {
    const jenkinsfile = readExample('tokens/jenkins/Jenkinsfile');
    await mustRun('groovyc', ['Pipeline.groovy'], { cwd: tempDir({ 'Pipeline.groovy': jenkinsfile }) });
    const [login, check, release] = [...jenkinsfile.matchAll(/sh '''(.*?)'''/gs)].map(([, script]) => script);
    const job = (script, claims, certs = tempDir()) =>
      step(
        `${login} --token-port ${router.tokenPort}\n${script}`
          .replace('bkpool', `node ${main}`)
          .replace('/ca/ca.crt', router.tls.ca)
          .replaceAll('/certs', certs),
        jobEnv({
          ...{ BUILDKIT_HOST: router.address, BKPOOL_TOKEN: key.sign(claims), GIT_COMMIT: 'abc' },
          ...{ IMAGE: `${registry.host}/jenkins`, LOGIN: `${registry.loginEnv.DOCKER_CONFIG}/config.json` },
        }),
      );
    expect(await job(release, jenkins())).toContain('github.com/acme/shop: b0');
    expect(await registry.tags('jenkins')).toEqual(['abc']);
    expect(await job(check, jenkins('acme/shop/PR-7'))).toContain('github.com/acme/shop: pr0');
  });
});
