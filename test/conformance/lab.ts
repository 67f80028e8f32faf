/** One run of one case: with one client, against one endpoint. It keeps a transcript of what a user would see. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFiles, startBuild, tryBuild, withoutNoise, type BuildOptions } from '../support/build.ts';
import { tempDir, type Files } from '../support/cleanup.ts';
import { buildctl, buildx, type Endpoint, type Tool } from '../support/clients.ts';
import { succeeded, type ProcessOptions, type Result } from '../support/process.ts';
import type { Site } from './site.ts';

export interface Case {
  name: string;
  /** When the other client has no such feature. */
  only?: Tool;
  run: (lab: Lab) => Promise<unknown>;
}

export interface Setting {
  site: Site;
  tool: Tool;
  endpoint: Endpoint;
  /** A daemon that shares no cache with the endpoint. */
  elsewhere: Endpoint;
  /** On the pool's side. */
  hasRemoteCache?: boolean;
}

export type Lab = ReturnType<typeof newLab>;
type Options = Partial<BuildOptions> & { files?: Files };

let labs = 0;

export function newLab(setting: Setting, route: string) {
  const { tool, endpoint } = setting;
  const id = `lab${++labs}x`;
  const base = `base-${tool}`;
  const transcript: unknown[] = [];

  function record<T extends Result>(result: T) {
    transcript.push({ code: result.code, ...whatIsShown(result.output.replaceAll(id, 'LAB')) });
    return result;
  }

  const buildOptions = (Dockerfile: string, { files, env, ...options }: Options): BuildOptions => ({
    tool,
    route,
    context: { Dockerfile, ...files },
    // An attestation holds the time of its build, and would make every digest differ.
    env: { SOURCE_DATE_EPOCH: '1700000000', BUILDX_NO_DEFAULT_ATTESTATIONS: '1', ...env },
    ...options,
  });

  /** Runs a build with flags that export its result as files and as an image, and records both. */
  async function exporting(run: (flags: string[]) => Promise<Result>) {
    const dir = tempDir();
    const result = await run([
      ...['--output', `type=local,dest=${dir}/files`],
      ...['--output', `type=oci,dest=${dir}/image.tar,rewrite-timestamp=true`],
      ...['--metadata-file', `${dir}/metadata.json`],
    ]);
    succeeded(result);
    const digest = JSON.parse(readFileSync(join(dir, 'metadata.json'), 'utf8'))['containerimage.digest'];
    expect(digest).toMatch(/^sha256:/);
    const files = existsSync(join(dir, 'files')) ? readFiles(join(dir, 'files')) : {};
    transcript.push({ files, digest });
    return { ...result, files };
  }

  const attempt = (Dockerfile: string, options: Options = {}) =>
    tryBuild(endpoint, buildOptions(Dockerfile, options)).then(record);

  return {
    ...setting,
    /** Unique to this run, and masked in the transcript. */
    id,
    /** The image to start from: busybox. */
    base,
    transcript,
    /** Adds to what must be the same on both sides. */
    note: (value: unknown) => transcript.push(value),
    /** The flags for this lab's client. */
    either: (forBuildctl: string[], forBuildx: string[]) => (tool === 'buildctl' ? forBuildctl : forBuildx),
    /** A Dockerfile whose result is what these instructions leave in /out. */
    producing: (instructions: string) =>
      `FROM ${base} AS work\nWORKDIR /out\n${instructions}\nFROM scratch\nCOPY --from=work /out /\n`,
    /** A build that may fail, and exports only what its `args` say. */
    attempt,
    exporting,
    /** A build that must pass. */
    build: (Dockerfile: string, options: Options = {}) =>
      exporting((flags) => attempt(Dockerfile, { ...options, args: [...(options.args ?? []), ...flags] })),
    /** Any command of the client. */
    run: (args: string[], options: ProcessOptions = {}) =>
      ({ buildctl, buildx })[tool](endpoint, args, { ...options, env: buildOptions('', options).env }).then(record),
    /** In the background, and not in the transcript. */
    start: (Dockerfile: string, options: Options = {}, at = endpoint) =>
      startBuild(at, buildOptions(Dockerfile, options)),
  };
}

/** The steps' names, and all that is not progress: warnings, errors and source excerpts. */
function whatIsShown(output: string) {
  const lines = withoutNoise(output)
    .replace(/\/\S*bkpool-\w{6}/g, 'TMP')
    .replace(/\b[a-z0-9]{25}\b|\b\d{15,20}\b|sha256:\w{64}|time="\S+"/g, 'VARIES')
    .split('\n');
  const steps = new Map<string, string>();
  for (const [, number, name] of lines.flatMap((line) => [/^#(\d+) (.*)/.exec(line) ?? []])) {
    if (number && !steps.has(number)) steps.set(number, name);
  }
  const names = [...steps.values()].filter((name) => !/^\[(\S+ )?pool\] (?!warning)/.test(name));
  return {
    // A step that two bake targets share carries the prefix of whichever came first.
    steps: [...new Set(names.map((name) => name.replace(/^\[.*?\] /, '')))].sort(),
    text: lines.filter((line) => line && !line.startsWith('#')).map((line) => line.replace(/^\d+\.\d+ /, '')),
  };
}
