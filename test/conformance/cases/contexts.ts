import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { tempDir, writeFiles } from '../../support/cleanup.ts';
import { succeeded } from '../../support/process.ts';
import type { Case } from '../lab.ts';

export const contextCases: Case[] = [
  {
    name: '.dockerignore',
    async run({ build }) {
      const context = {
        '.dockerignore': '**/*.log\n!src/keep.log',
        'src/a.txt': 'a',
        'src/b.log': 'b',
        'src/keep.log': 'k',
      };
      const { files } = await build('FROM scratch\nCOPY src /', { files: context });
      expect(files).toEqual({ 'a.txt': 'a', 'keep.log': 'k' });
    },
  },
  {
    name: 'a large context, sent only once',
    async run({ build, producing }) {
      const large = createHash('shake256', { outputLength: 16 * 2 ** 20 })
        .update('seed')
        .digest();
      const small = Object.fromEntries(Array.from({ length: 300 }, (_, index) => [`small/${index}`, `${index}`]));
      const Dockerfile = producing('RUN --mount=target=/in cd /in && (md5sum large; ls small | wc -l) >/out/sums');
      const context = tempDir({ Dockerfile, large, ...small });
      const sum = createHash('md5').update(large).digest('hex');

      const first = await build(Dockerfile, { context });
      expect(first.files.sums).toBe(`${sum}  large\n300\n`);
      expect(first.output).toMatch(/transferring context: 16\.\d+MB/);

      writeFiles(context, { 'small/new': '' });
      const second = await build(Dockerfile, { context });
      expect(second.files.sums).toBe(`${sum}  large\n301\n`);
      expect(second.output).not.toMatch(/transferring context: [\d.]+MB/);
    },
  },
  {
    name: 'named contexts: a directory, an image and a git repo',
    async run({ build, either, base, site }) {
      const dir = tempDir({ 'lib.txt': 'lib' });
      const remote = [`image=docker-image://${base}`, `repo=${site.gitUrl}#main`];
      const args = either(
        ['--local', `lib=${dir}`, ...['lib=local:lib', ...remote].flatMap((each) => ['--opt', `context:${each}`])],
        [`lib=${dir}`, ...remote].flatMap((each) => ['--build-context', each]),
      );
      const dockerfile =
        'FROM scratch\nCOPY --from=lib / /\nCOPY --from=image /etc/group /\nCOPY --from=repo root.txt /';
      const { files } = await build(dockerfile, { args });
      expect(files).toEqual({ 'lib.txt': 'lib', group: expect.stringContaining('root:x:0'), 'root.txt': 'root' });
    },
  },
  {
    name: 'a named context from an OCI layout',
    async run({ build, attempt, either }) {
      const layout = tempDir();
      const output = ['--output', `type=oci,dest=${layout},tar=false,rewrite-timestamp=true`];
      succeeded(await attempt('FROM scratch\nCOPY <<END /inner\nlayout\nEND', { args: output }));
      const { digest } = JSON.parse(readFileSync(`${layout}/index.json`, 'utf8')).manifests[0];
      const args = either(
        ['--oci-layout', `store=${layout}`, '--opt', `context:inner=oci-layout://store@${digest}`],
        ['--build-context', `inner=oci-layout://${layout}@${digest}`],
      );
      expect((await build('FROM inner', { args })).files).toEqual({ inner: 'layout\n' });
    },
  },
  {
    name: 'a git context',
    async run({ build, site }) {
      const { files } = await build('', { source: `${site.gitUrl}#main:api`, route: undefined });
      expect(files).toEqual({ 'api.txt': 'api' });
    },
  },
  {
    name: 'ADD from a URL',
    async run({ build, site }) {
      expect((await build(`FROM scratch\nADD ${site.web.url}/file /`)).files).toEqual({ file: 'from the web' });
    },
  },
  {
    name: 'a context on standard input',
    only: 'buildx',
    async run({ build }) {
      const dir = tempDir({ Dockerfile: 'FROM scratch\nCOPY piped /', piped: 'tar' });
      const input = execFileSync('tar', ['-cz', '-C', dir, '.']);
      expect((await build('', { source: '-', input })).files).toEqual({ piped: 'tar' });
    },
  },
  {
    name: 'a Dockerfile on standard input',
    only: 'buildx',
    async run({ build }) {
      const { files } = await build('', { files: { a: 'a' }, args: ['--file', '-'], input: 'FROM scratch\nCOPY a /' });
      expect(files).toEqual({ a: 'a' });
    },
  },
];
