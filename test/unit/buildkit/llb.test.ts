import { GraphSchema } from '../../../src/buildkit/generated/container_pb.ts';
import { digestOf, fullImageName, imageDefinition, lastStepOf } from '../../../src/buildkit/llb.ts';
import { decode } from '../../../src/buildkit/messages.ts';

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
