import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { tempDir } from '../../support/cleanup.ts';
import { toolPath } from '../../support/images.ts';
import type { Case } from '../lab.ts';

const cacheMount = (sharing: string): Case => ({
  name: `a ${sharing} cache mount`,
  async run({ build, producing, tool }) {
    const dockerfile = producing(`ARG N
RUN --mount=type=cache,target=/${tool}/${sharing},sharing=${sharing} cd /${tool}/${sharing} && echo $N >>runs && cp runs /out`);
    await build(dockerfile, { buildArgs: { N: '1' } });
    expect((await build(dockerfile, { buildArgs: { N: '2' } })).files).toEqual({ runs: '1\n2\n' });
  },
});

/** A program of this machine's, with its libraries, as files for a context. */
function withLibraries(name: string) {
  const path = toolPath(name);
  const libraries = execFileSync('ldd', [path], { encoding: 'utf8' }).match(/\/\S+/g);
  return Object.fromEntries(
    [[`root/bin/${name}`, path], ...libraries.map((each) => [`root${each}`, each])].map(([to, from]) => [
      to,
      readFileSync(from),
    ]),
  );
}

export const mountCases: Case[] = [
  {
    name: 'bind mounts',
    async run({ build, producing, base }) {
      const step = `RUN --mount=type=bind,source=src,target=/src,rw --mount=from=${base},source=/etc,target=/image \\
  echo changed >>/src/a && cp /src/a /image/group .`;
      const { files } = await build(producing(step), { files: { 'src/a': 'a\n' } });
      expect(files).toEqual({ a: 'a\nchanged\n', group: expect.stringContaining('root') });
    },
  },
  ...['shared', 'private', 'locked'].map(cacheMount),
  {
    name: 'cache mounts with uid, gid, mode and from',
    async run({ build, producing, base }) {
      const dockerfile = `FROM ${base} AS seed\nRUN mkdir /seed && echo seed >/seed/runs\n${producing(`ARG N
RUN --mount=type=cache,id=owned-${base},target=/owned,uid=1000,gid=1000,mode=0750 \\
    --mount=type=cache,target=/seeded,from=seed,source=/seed \\
  echo $N | tee -a /owned/runs >>/seeded/runs && stat -c '%u:%g %a' /owned >stat && cat /owned/runs /seeded/runs >runs`)}`;
      await build(dockerfile, { buildArgs: { N: '1' } });
      const { files } = await build(dockerfile, { buildArgs: { N: '2' } });
      expect(files).toEqual({ stat: '1000:1000 750\n', runs: '1\n2\nseed\n1\n2\n' });
    },
  },
  {
    name: 'a tmpfs mount',
    async run({ build, producing }) {
      const { files } = await build(producing("RUN --mount=type=tmpfs,target=/t,size=1m stat -f -c '%T %b' /t >fs"));
      expect(files.fs).toMatch(/^tmpfs \d{2,3}\n$/);
    },
  },
  {
    name: 'secrets, from a file and from a variable',
    async run({ build, producing }) {
      const step =
        'RUN --mount=type=secret,id=file --mount=type=secret,id=token,env=TOKEN echo "$(cat /run/secrets/file) $TOKEN" >seen';
      const args = [
        '--secret',
        `id=file,src=${tempDir({ secret: 'one' })}/secret`,
        '--secret',
        'id=token,env=MY_TOKEN',
      ];
      expect((await build(producing(step), { args, env: { MY_TOKEN: 'two' } })).files).toEqual({ seen: 'one two\n' });
    },
  },
  {
    name: 'an SSH agent',
    async run({ build, producing, site }) {
      const dockerfile = producing('COPY --chmod=755 root /\nRUN --mount=type=ssh,required ssh-add -L >keys');
      const { files } = await build(dockerfile, {
        files: withLibraries('ssh-add'),
        args: ['--ssh', `default=${site.sshKey.path}`],
      });
      expect(files.keys).toContain(site.sshKey.publicKey);
    },
  },
  {
    name: 'RUN --network',
    async run({ build, producing, site }) {
      const fetch = (mode) => `RUN --network=${mode} wget -qO ${mode} ${site.web.url}/file || echo -n offline >${mode}`;
      const { files } = await build(producing(`${fetch('default')}\n${fetch('none')}`));
      expect(files).toEqual({ default: 'from the web', none: 'offline' });
    },
  },
];
