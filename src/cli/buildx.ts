import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

const run = (command: string[], ...args: string[]): Promise<unknown> =>
  promisify(execFile)(command[0] ?? '', [...command.slice(1), ...args], { timeout: 60_000 });

/** As a plug-in of Docker's, or by itself. */
export async function findBuildx(): Promise<string[] | undefined> {
  for (const command of [['docker', 'buildx'], ['buildx']]) {
    if (
      await run(command, 'version').then(
        () => true,
        () => false,
      )
    )
      return command;
  }
}

export interface RemoteBuilder {
  name: string;
  address: string;
  options: Record<string, string>;
  /** Whether it becomes the one that `buildx build` uses. */
  use: boolean;
}

export async function register(buildx: string[], { name, address, options, use }: RemoteBuilder): Promise<void> {
  // buildx reads each as a line of CSV.
  const driverOptions = Object.entries(options).flatMap(([key, value]) => [
    '--driver-opt',
    `"${key}=${value.replaceAll('"', '""')}"`,
  ]);
  // With the node named, a second run updates the builder where it would otherwise fail.
  const identity = ['--name', name, '--node', `${name}0`];
  await run(
    buildx,
    'create',
    ...identity,
    '--driver',
    'remote',
    ...driverOptions,
    ...(use ? ['--use'] : []),
    address,
  ).catch((cause: { stderr?: string }) => {
    throw new Error(`buildx could not register ${name}: ${cause.stderr?.trim()}. Choose another name with --builder.`, {
      cause,
    });
  });
}
