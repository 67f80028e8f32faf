/** Runs a process on a daemon as a `RUN` would. It needs no image, so no registry can fail it. */
import { within } from '../util/timing.ts';
import { ContainerRequest_Network } from './generated/container_pb.ts';
import type { Link } from './link.ts';
import { fileDefinition } from './llb.ts';
import { ContainerRunner } from './container-runner.ts';
import { trialProgram } from './programs.ts';

const path = '/buildkit-pool-trial';

/** Writing the program waits in line with the steps of builds. A daemon with such a line evidently runs them. */
const turnMs = 5000;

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
