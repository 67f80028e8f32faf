import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { tempDir } from '../../support/cleanup.ts';
import { digestOf } from '../../support/images.ts';
import type { Case } from '../lab.ts';

type Field = [number, string | number | Uint8Array];

function message(...fields: Field[]) {
  const writer = new BinaryWriter();
  for (const [number, value] of fields) {
    if (typeof value === 'number') writer.tag(number, WireType.Varint).int64(value);
    else writer.tag(number, WireType.LengthDelimited).bytes(Buffer.from(value));
  }
  return writer.finish();
}

/** A definition, by BuildKit's ops.proto: run a script in an image, and give what it leaves in /out. */
function llb(image: string, script: string) {
  const source = message([3, message([1, `docker-image://docker.io/library/${image}:latest`])]);
  const meta = message([1, '/bin/sh'], [1, '-c'], [1, script], [3, '/']);
  const [root, out] = [message([1, 0], [3, '/'], [4, 0]), message([1, -1], [3, '/out'], [4, 1])];
  const exec = message([1, message([1, digestOf(source)])], [2, message([1, meta], [2, root], [2, out])]);
  const result = message([1, message([1, digestOf(exec)], [2, 1])]);
  return message([1, source], [1, exec], [1, result]);
}

const withCacheMount = (text: string) => `RUN --mount=type=cache,target=/cache echo ${text} >frontend`;

export const frontendCases: Case[] = [
  {
    name: 'a # syntax= image',
    async run({ build, producing }) {
      const { files, output } = await build(`# syntax=docker/dockerfile\n${producing(withCacheMount('syntax'))}`);
      expect(output).toContain('docker-image://docker.io/docker/dockerfile');
      expect(files).toEqual({ frontend: 'syntax\n' });
    },
  },
  {
    name: 'gateway.v0',
    only: 'buildctl',
    async run({ run, exporting, producing }) {
      const cwd = tempDir({ Dockerfile: producing(withCacheMount('gateway')) });
      const args = [
        'build',
        '--frontend',
        'gateway.v0',
        '--opt',
        'source=docker/dockerfile',
        '--local',
        'context=.',
        '--local',
        'dockerfile=.',
      ];
      const { files } = await exporting((flags) => run([...args, ...flags], { cwd }));
      expect(files).toEqual({ frontend: 'gateway\n' });
    },
  },
  {
    name: 'raw LLB on standard input',
    only: 'buildctl',
    async run({ run, exporting, base }) {
      const input = llb(base, 'echo raw >/out/frontend');
      const { files } = await exporting((flags) => run(['build', ...flags], { input }));
      expect(files).toEqual({ frontend: 'raw\n' });
    },
  },
];
