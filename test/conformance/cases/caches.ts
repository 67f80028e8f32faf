import { stepLogs } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { succeeded } from '../../support/process.ts';
import { unsignedJwt } from '../../support/stores/jwt.ts';
import type { Case, Lab } from '../lab.ts';

const exportFlag = ({ either }: Lab, option: string) => either(['--export-cache', option], ['--cache-to', option]);
const importFlag = ({ either }: Lab, option: string) => either(['--import-cache', option], ['--cache-from', option]);

/** The options that export to a cache of this name, and import from it. */
type Options = (lab: Lab, name: string) => { to: string; from: string; output?: string };

/** A cache goes out to a daemon elsewhere, and another comes in from there. Neither step was ever run by its importer. */
export const clientCache = (type: string, options: Options): Case => ({
  name: `the client's own ${type} cache`,
  async run(lab) {
    const env = lab.site.privateRegistry.loginEnv;
    const here = (dockerfile, args) => lab.attempt(dockerfile, { args, env }).then(succeeded);
    const there = async (dockerfile, args) =>
      succeeded(await (await lab.start(dockerfile, { args, env }, lab.elsewhere)).done);

    for (const [name, exporter, importer] of [
      [`${lab.id}-out`, here, there],
      [`${lab.id}-in`, there, here],
    ]) {
      const dockerfile = `FROM ${lab.base}\nRUN echo ${name} | tee /name`;
      const { to, from, output } = options(lab, name);
      const exported = await exporter(dockerfile, [...exportFlag(lab, to), ...(output ? ['--output', output] : [])]);
      const imported = await importer(dockerfile, [
        ...importFlag(lab, from),
        '--output',
        `type=tar,dest=${tempDir()}/tar`,
      ]);
      expect([exported, imported].map(({ output }) => stepLogs(output))).toEqual([[name], []]);
    }
  },
});

export const cacheCases: Case[] = [
  clientCache('inline', ({ site }, name) => {
    const ref = `${site.privateRegistry.host}/${name}`;
    return { to: 'type=inline', from: `type=registry,ref=${ref}`, output: `type=image,name=${ref},push=true` };
  }),
  clientCache('registry', ({ site }, name) => {
    const from = `type=registry,ref=${site.privateRegistry.host}/${name}`;
    return { to: `${from},mode=max`, from };
  }),
  clientCache('local', () => {
    const dir = tempDir();
    return { to: `type=local,dest=${dir}`, from: `type=local,src=${dir}` };
  }),
  {
    name: "the client's own missing cache is reported",
    async run(lab) {
      const args = importFlag(lab, `type=registry,ref=${lab.site.mirror.host}/missing`);
      const { output } = await lab.build(lab.producing('RUN echo uncached >result'), { args });
      expect(output).toMatch(/ERROR: .*missing:latest: not found/);
    },
  },
  {
    name: "the client's own gha cache, as far as its first request",
    async run(lab) {
      const token = unsignedJwt({ ac: JSON.stringify([{ Scope: 'refs/heads/main', Permission: 3 }]) });
      const args = importFlag(lab, `type=gha,url=${lab.site.web.url}/${lab.id}/,token=${token},scope=shop`);
      await lab
        .start(lab.producing('RUN echo gha >result'), { args })
        .then(({ done }) => done)
        .then(succeeded);
      const request = lab.site.web.requests.find(({ url }) => url.startsWith(`/${lab.id}/`));
      expect(request.headers.authorization).toBe(`Bearer ${token}`);
      lab.note(request.url.replace(lab.id, ''));
    },
  },
];
