import { ProcessSchema, GraphSchema, OpSchema } from '../../src/buildkit/generated/container_pb.ts';
import { digestOf, imageDefinition } from '../../src/buildkit/llb.ts';
import { decode, encode } from '../../src/buildkit/messages.ts';

/** Raw LLB that runs the script with the cache mount of this id at /c. */
export function definitionWithMount(id, script) {
  const field = (number, bytes) => Buffer.concat([Buffer.of(number * 8 + 2, bytes.length), bytes]);
  const [image] = decode(GraphSchema, imageDefinition('busybox')).ops;
  const step = Buffer.concat([
    encode(OpSchema, {
      inputs: [{ digest: digestOf(image) }],
      exec: { mounts: [{ dest: '/' }, { dest: '/c', input: -1n, type: 3, cache: { id } }] },
    }),
    // The router has no use for a step's command, so its schema has none.
    field(2, field(1, encode(ProcessSchema, { args: ['/bin/sh', '-c', script], cwd: '/' }))),
  ]);
  return encode(GraphSchema, { ops: [image, step, encode(OpSchema, { inputs: [{ digest: digestOf(step) }] })] });
}
