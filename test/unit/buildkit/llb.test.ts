import { fullImageName } from '../../../src/buildkit/llb.ts';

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
