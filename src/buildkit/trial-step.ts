/** Runs a process on a daemon as a `RUN` would. It needs no image, so no registry can fail it. */
import { within } from '../util/timing.ts';
import { ContainerRequest_Network } from './generated/container_pb.ts';
import type { Link } from './link.ts';
import { fileDefinition } from './llb.ts';
import { ContainerRunner } from './container-runner.ts';

const path = '/buildkit-pool-trial';

/** Writing the program waits in line with the steps of builds. A daemon with such a line evidently runs them. */
const turnMs = 5000;

/** Each makes the system call `exit(0)`. */
const amd64 = { machine: 62, code: [0x00003cb8, 0x0fff3100, 0x05] };
const arm64 = { machine: 183, code: [0xd2800000, 0xd2800ba8, 0xd4000001] };

/** The least that Linux will run: an ELF header, one segment that maps the whole file, and the code. */
export function trialProgram(architecture: string): Buffer {
  const { machine, code } = architecture === 'arm64' ? arm64 : amd64;
  const [base, headerBytes, segmentBytes] = [0x400000, 64, 56];
  const size = headerBytes + segmentBytes + 4 * code.length;
  const words = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);
  const longs = (...values: number[]): Buffer => words(...values.flatMap((value) => [value, 0]));
  const shorts = (...values: number[]): Buffer => Buffer.from(Uint16Array.from(values).buffer);
  const [executable, load, readAndExecute] = [2, 1, 5];
  return Buffer.concat([
    Buffer.from('\x7fELF\x02\x01\x01'.padEnd(16, '\0'), 'latin1'),
    shorts(executable, machine),
    words(1),
    longs(base + headerBytes + segmentBytes, headerBytes, 0),
    words(0),
    shorts(headerBytes, segmentBytes, 1, 0, 0, 0),
    words(load, readAndExecute),
    longs(0, base, base, size, size, 0x10000),
    words(...code),
  ]);
}

/** Rejects with the runtime's own words if no process can be started. Close the link afterwards. */
export async function runTrialStep(link: Link, architecture: string, signal: AbortSignal): Promise<void> {
  const runner = new ContainerRunner(link, signal);
  const definition = fileDefinition(path, trialProgram(architecture), 0o755);
  const resultId = await within(turnMs, runner.solve({ definition }));
  if (!resultId) return;
  const container = await runner.container([{ dest: '/', resultId }], ContainerRequest_Network.SANDBOX);
  try {
    await runner.exec(container, [path]).next();
  } catch (error) {
    // On another architecture. The kernel reads a program only after all that a node could refuse.
    if (!String(error).includes('exec format error')) throw error;
  }
  await runner.end();
}
