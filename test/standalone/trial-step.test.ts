import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { Link } from '../../src/buildkit/link.ts';
import { moveProgram, trialProgram } from '../../src/buildkit/programs.ts';
import { runTrialStep } from '../../src/buildkit/trial-step.ts';
import { startBuilder } from '../support/builder.ts';
import { tempDir } from '../support/cleanup.ts';
import { buildctl } from '../support/clients.ts';
import { run } from '../support/process.ts';

async function tryOn(builder, architecture = 'amd64') {
  const link = await Link.dial(builder.name, { path: builder.address.slice('unix://'.length) });
  await runTrialStep(link, architecture, AbortSignal.timeout(60_000)).finally(() => link.close());
}

function executable(content: string | Buffer) {
  const path = `${tempDir({ program: content })}/program`;
  chmodSync(path, 0o755);
  return path;
}

test.each([
  ['amd64', 'qemu-x86_64'],
  ['arm64', 'qemu-aarch64'],
])('the programs for %s run', async (architecture, emulator) => {
  expect(await run(emulator, [executable(trialProgram(architecture))])).toMatchObject({ code: 0, output: '' });

  const [content, program] = ['text'.repeat(2 ** 20), executable(moveProgram(architecture))];
  const dir = tempDir({ from: content });
  expect(await run(emulator, [program, `${dir}/from`, `${dir}/to`])).toMatchObject({ code: 0 });
  expect([readdirSync(dir), readFileSync(`${dir}/to`, 'utf8') === content]).toEqual([['to'], true]);
  expect((await run(emulator, [program, `${dir}/from`, `${dir}/other`])).code).toBeGreaterThan(0);
  expect((await run(emulator, [program, `${dir}/to`, '/dev/full'])).code).toBeGreaterThan(0);
});

test.each([undefined, 'oldest'])(
  'it passes on a daemon (%s) with no registry, and leaves one record however often it runs',
  async (release) => {
    const builder = await startBuilder({ release });
    for (let count = 0; count < 3; count++) await tryOn(builder);
    const records = JSON.parse((await buildctl(builder, ['du', '--format', '{{json .}}'])).stdout);
    expect(records.filter(({ size }) => size > 0).length).toBeLessThanOrEqual(1);
    expect((await buildctl(builder, ['debug', 'histories', '--format', '{{.Record.Ref}}'])).stdout).toBe('');
  },
);

test("a kernel's refusal of another architecture's program is no fault", async () => {
  const builder = await startBuilder();
  await expect(Promise.all(['amd64', 'arm64'].map((each) => tryOn(builder, each)))).resolves.toBeDefined();
});

test("it fails with the runtime's own words", async () => {
  const binary = executable('#!/bin/sh\necho "write /proc/self/attr/keycreate: permission denied" >&2; exit 1');
  const builder = await startBuilder({ config: { worker: { containerd: { enabled: false }, oci: { binary } } } });
  await expect(tryOn(builder)).rejects.toThrow('keycreate: permission denied');
});
