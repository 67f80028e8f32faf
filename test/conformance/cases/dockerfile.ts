import { stepLogs } from '../../support/build.ts';
import { succeeded } from '../../support/process.ts';
import type { Case } from '../lab.ts';

export const dockerfileCases: Case[] = [
  {
    name: 'stages and --target',
    async run({ build, base }) {
      const dockerfile = `FROM ${base} AS compile
RUN echo binary >/app && echo report >/report
FROM scratch AS reports
COPY --from=compile /report /
FROM scratch
COPY --from=compile /app /
ENTRYPOINT ["/app"]`;
      expect((await build(dockerfile)).files).toEqual({ app: 'binary\n' });
      expect((await build(dockerfile, { target: 'reports' })).files).toEqual({ report: 'report\n' });
    },
  },
  {
    name: 'parallel stages',
    async run({ build, base }) {
      // Each waits for the other, so this passes only if they run at once.
      const stage = (own, other) => `FROM ${base} AS ${own}
RUN --mount=type=cache,target=/meet touch /meet/${own} && timeout 60 sh -c 'until [ -e /meet/${other} ]; do sleep 0.1; done' && echo met >/${own}`;
      const { files } = await build(`${stage('left', 'right')}\n${stage('right', 'left')}
FROM scratch
COPY --from=left /left /
COPY --from=right /right /`);
      expect(files).toEqual({ left: 'met\n', right: 'met\n' });
    },
  },
  {
    name: 'global, stage and predefined arguments',
    async run({ build, base }) {
      const dockerfile = `ARG BASE=missing
ARG GLOBAL=default
FROM \${BASE} AS work
ARG GLOBAL STAGE TARGETOS
RUN echo "$GLOBAL|$STAGE|$UNDECLARED|$TARGETOS|$NO_PROXY" >/args
FROM scratch
COPY --from=work /args /`;
      const buildArgs = { BASE: base, STAGE: 'a=b, "ü"', UNDECLARED: 'x', NO_PROXY: 'example.com' };
      expect((await build(dockerfile, { buildArgs })).files).toEqual({ args: 'default|a=b, "ü"||linux|example.com\n' });
    },
  },
  {
    name: '--no-cache',
    async run({ build, producing }) {
      const dockerfile = producing('RUN echo ran | tee result');
      const logs = async (...args) => stepLogs((await build(dockerfile, { args })).output);
      expect([await logs(), await logs(), await logs('--no-cache')]).toEqual([['ran'], [], ['ran']]);
    },
  },
  {
    name: 'heredocs',
    async run({ build, producing }) {
      const { files } = await build(
        producing('COPY <<END copied\none\nEND\nRUN <<END\ncat copied >ran\necho two >>ran\nEND'),
      );
      expect(files).toEqual({ copied: 'one\n', ran: 'one\ntwo\n' });
    },
  },
  {
    name: 'a long log',
    async run({ attempt, producing }) {
      const { output } = succeeded(await attempt(producing('RUN seq 5000')));
      expect(stepLogs(output)).toEqual(Array.from({ length: 5000 }, (_, index) => `${index + 1}`));
    },
  },
  {
    name: 'a warning from the linter',
    async run({ start, note }) {
      // Plain progress shows a warning only if it arrives together with other news of its step.
      const client = await start('FROM scratch as lower\nCOPY Dockerfile /', { args: ['--progress', 'rawjson'] });
      const updates = succeeded(await client.done).output.match(/^\{.*/gm);
      const warnings = updates.flatMap((update) => JSON.parse(update).warnings ?? []);
      expect(warnings.map(({ short }) => atob(short))).toEqual([expect.stringContaining('FromAsCasing')]);
      note(warnings.map(({ short, url, range }) => ({ short, url, range })));
    },
  },
  {
    name: '--call',
    only: 'buildx',
    async run({ attempt }) {
      const dockerfile = '# docs holds the manual\nFROM scratch as docs';
      expect((await attempt(dockerfile, { args: ['--call', 'targets'] })).stdout).toContain('holds the manual');
      expect(await attempt(dockerfile, { args: ['--check'] })).toMatchObject({
        code: 1,
        stdout: expect.stringContaining('FromAsCasing'),
      });
    },
  },
];
