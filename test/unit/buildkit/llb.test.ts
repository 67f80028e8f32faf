import { GraphSchema, Mount_Type as MountType, OpSchema } from '../../../src/buildkit/generated/container_pb.ts';
import {
  asksForSecrets,
  digestOf,
  fullImageName,
  imageDefinition,
  lastStepOf,
  stepsIn,
} from '../../../src/buildkit/llb.ts';
import { decode, encode } from '../../../src/buildkit/messages.ts';

test.each([
  ['busybox', 'docker.io/library/busybox:latest'],
  ['busybox:1.37', 'docker.io/library/busybox:1.37'],
  ['docker.io/busybox:1.37', 'docker.io/library/busybox:1.37'],
  ['acme/tools', 'docker.io/acme/tools:latest'],
  ['mirror.example.com:5000/busybox', 'mirror.example.com:5000/busybox:latest'],
  ['localhost/busybox@sha256:0123', 'localhost/busybox@sha256:0123'],
])('the image %s is %s', (name, full) => {
  expect(fullImageName(name)).toBe(full);
});

test('the last step of a definition is the one that its final op points at, and an empty one has none', () => {
  const definition = imageDefinition('busybox');
  expect(lastStepOf(definition)).toBe(digestOf(decode(GraphSchema, definition).ops[0]));
  expect(lastStepOf(new Uint8Array())).toBe('');
});

test('a step can be asked for by itself, unless several of its outputs are used', () => {
  const reading = (...inputs) => encode(OpSchema, { inputs: inputs.map(([digest, index]) => ({ digest, index })) });
  const ops = [reading(['one', 1n], ['several', 0n]), reading(['one', 1n], ['several', 1n])];
  const stepOf = stepsIn(encode(GraphSchema, { ops }));
  expect(decode(GraphSchema, stepOf('one')).ops.map(digestOf)).toEqual([...ops, reading(['one', 1n])].map(digestOf));
  expect([stepOf('several'), stepOf('unknown')]).toEqual([undefined, undefined]);
});

test.each([
  ['mounts a secret', { exec: { mounts: [{ type: MountType.BIND }, { type: MountType.SECRET }] } }, true],
  ['mounts an SSH agent', { exec: { mounts: [{ type: MountType.SSH }] } }, true],
  ['has a secret as a variable', { exec: { secretVariables: [Buffer.from('\n\x05token')] } }, true],
  ['clones a repo', { source: { identifier: 'git://example.com/shop.git' } }, true],
  ['downloads over HTTPS', { source: { identifier: 'https://example.com/file' } }, true],
  ['downloads over HTTP', { source: { identifier: 'http://example.com/file' } }, true],
  ['mounts only files and a cache', { exec: { mounts: [{ type: MountType.BIND }, { type: MountType.CACHE }] } }, false],
  ['reads a context', { source: { identifier: 'local://git:' } }, false],
  ['copies files', { file: {} }, false],
])('whether a definition asks for secrets, if a step of it %s', (_, step, asks) => {
  const among = [
    imageDefinition('busybox'),
    encode(GraphSchema, { ops: [encode(OpSchema, step)] }),
    imageDefinition('alpine'),
  ];
  expect(asksForSecrets(Buffer.concat(among))).toBe(asks);
});
