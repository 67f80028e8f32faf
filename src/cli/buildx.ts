import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

const run = (command: string[], ...args: string[]): Promise<unknown> =>
  promisify(execFile)(command[0] ?? '', [...command.slice(1), ...args], { timeout: 60_000 });

const succeeds = (running: Promise<unknown>): Promise<boolean> =>
  running.then(
    () => true,
    () => false,
  );

/** As a plug-in of Docker's, or by itself. */
export async function findBuildx(): Promise<string[] | undefined> {
  for (const command of [['docker', 'buildx'], ['buildx']]) {
    if (await succeeds(run(command, 'version'))) return command;
  }
}

export interface RemoteBuilder {
  name: string;
  address: string;
  options: Record<string, string>;
  /** Those that have builders of their own. With several, each gets a node, and so a build of its own. */
  platforms: string[];
  /** Whether it becomes the one that `buildx build` uses. */
  use: boolean;
}

/** buildx refuses one address twice, but compares only the text. Zeros before the port make it differ for any host. */
const addressOfNode = (address: string, node: number): string => address.replace(/\d+$/, `${'0'.repeat(node)}$&`);

export async function register(
  buildx: string[],
  { name, address, options, platforms, use }: RemoteBuilder,
): Promise<void> {
  // buildx reads each as a line of CSV.
  const driverOptions = Object.entries(options).flatMap(([key, value]) => [
    '--driver-opt',
    `"${key}=${value.replaceAll('"', '""')}"`,
  ]);
  // With the node named, a second run updates the builder where it would otherwise fail.
  const create = (node: number, ...args: string[]): Promise<unknown> =>
    run(buildx, 'create', '--name', name, '--node', `${name}${node}`, ...args);
  const pins = platforms.length > 1 ? platforms.map((platform) => ['--platform', platform]) : [[]];
  try {
    for (const [node, pin] of pins.entries()) {
      const place = node > 0 ? ['--append'] : use ? ['--use'] : [];
      await create(node, '--driver', 'remote', ...driverOptions, ...pin, ...place, addressOfNode(address, node));
    }
  } catch (cause) {
    const why = (cause as { stderr?: string }).stderr?.trim();
    throw new Error(`buildx could not register ${name}: ${why}. Choose another name with --builder.`, { cause });
  }
  // An earlier run may have found more platforms.
  for (let node = pins.length; await succeeds(create(node, '--leave')); node++);
}
