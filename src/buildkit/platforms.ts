/** Which architectures a build is for. */
import { GraphSchema, OpSchema } from './generated/container_pb.ts';
import { decode } from './messages.ts';

/** The other names that containerd, and so BuildKit, takes for an architecture. */
const aliases = new Map(
  Object.entries({ x86_64: 'amd64', 'x86-64': 'amd64', aarch64: 'arm64', armhf: 'arm', armel: 'arm', i386: '386' }),
);

/** A platform of another system than Linux stays whole, and so matches no builder. */
function architectureOf(platform: string): string {
  const [first = '', second] = platform.toLowerCase().split('/');
  const architecture = second ?? first;
  return second === undefined || first === 'linux' ? (aliases.get(architecture) ?? architecture) : platform;
}

/** By a frontend's options or, without those, by the steps that a definition runs. None if the build does not say. */
export function architecturesOf({ platform }: Record<string, string>, definition: Uint8Array): string[] {
  const platforms = platform
    ? platform.split(',').map((one) => one.trim())
    : decode(GraphSchema, definition).ops.flatMap((op) => {
        const { exec, platform: its } = decode(OpSchema, op);
        return exec && its ? `${its.os}/${its.architecture}` : [];
      });
  return [...new Set(platforms.map(architectureOf))];
}

/** The label by which a pool's worker tells a client which of its platforms have builders of their own. */
export const nativePlatformsLabel = 'buildkitpool.dev/native-platforms';
