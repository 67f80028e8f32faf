import { chmodSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { poolLines, readFiles } from '../support/build.ts';
import { tempDir } from '../support/cleanup.ts';
import { buildctl } from '../support/clients.ts';
import { requireSandbox } from '../support/network.ts';
import { mustRun, run, start } from '../support/process.ts';

/** `bkpool` and `docker buildx`, as a user has them. */
const bin = tempDir({
  bkpool: `#!/bin/sh\nexec node '${resolve('dist/main.js')}' "$@"\n`,
  docker: '#!/bin/sh\nexec "$@"\n',
});
for (const name of ['bkpool', 'docker']) chmodSync(join(bin, name), 0o755);
const env = { PATH: `${bin}:${process.env.PATH}`, DOCKER_CONFIG: tempDir() };
const init = (dir, ...flags) => run('bkpool', ['certs', 'init', dir, ...flags], { env });

test('the commands that it prints give a working pool, whose builder no client can reach', async () => {
  requireSandbox();
  const dir = join(tempDir(), "ann's pool");
  const { stdout } = await init(dir);
  await mustRun('bkpool', ['validate', join(dir, 'router.yaml')], { env });

  const cwd = tempDir({ Dockerfile: 'FROM scratch\nCOPY Dockerfile /' });
  const ownProcesses = ['--pid', '--fork', '--kill-child', '--mount-proc'];
  const shell = start('unshare', [...ownProcesses, 'bash', '-ec', `${stdout}echo all done\nwait`], { cwd, env });
  await shell.printed('all done');
  expect(poolLines(shell.output())).toEqual(
    expect.arrayContaining([expect.stringContaining('client: b0 (new)'), expect.stringContaining('client: b0 (home)')]),
  );

  const tls = (ca, file) => ({ ca: join(dir, ca), cert: join(dir, `${file}.crt`), key: join(dir, `${file}.key`) });
  const results = await Promise.all([
    buildctl({ address: 'tcp://localhost:1234', tls: tls('ca.crt', 'client-admin') }, ['prune']),
    buildctl({ address: 'tcp://localhost:1234', tls: tls('ca.crt', 'client') }, ['prune']),
    buildctl({ address: 'tcp://127.0.0.1:1235', tls: tls('inner-ca.crt', 'inner') }, ['du']),
    buildctl({ address: 'tcp://127.0.0.1:1235', tls: tls('inner-ca.crt', 'client') }, ['du']),
  ]);
  expect(results.map(({ code }) => code)).toEqual([0, 1, 0, 1]);
});

test('run again, it keeps every file and adds what is missing, unless a CA is gone', async () => {
  const dir = tempDir();
  await init(dir, '--hostname', 'buildkit.example.com');
  const before = readFiles(dir);
  const again = await init(dir, '--client', 'alice');
  expect(again.output).toContain('router.crt is for other names');
  const expected = { ...before, 'client-alice.crt': expect.any(String), 'client-alice.key': expect.any(String) };
  expect(readFiles(dir)).toEqual(expected);
  expect(statSync(join(dir, 'ca.key')).mode & 0o777).toBe(0o600);

  rmSync(join(dir, 'ca.key'));
  expect(await init(dir)).toMatchObject({ code: 1, output: expect.stringContaining('the key is missing') });
  expect(readFileSync(join(dir, 'ca.crt'), 'utf8')).toBe(before['ca.crt']);
});

test.each([
  ['--hostname', 'example.com:1234'],
  ['--builder', 'vm0'],
  ['--client', '../x'],
])('%s %s is refused before anything is written', async (flag, value) => {
  const dir = tempDir();
  expect(await init(dir, flag, value)).toMatchObject({
    code: 1,
    output: expect.stringContaining(`${flag} ${value}: give`),
  });
  expect(readFiles(dir)).toEqual({});
});
