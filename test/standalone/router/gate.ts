import { once } from 'node:events';
import { createServer } from 'node:http';
import { startBuild } from '../../support/build.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { eventually } from '../../support/eventually.ts';

export const trivial = { Dockerfile: 'FROM scratch\nCOPY Dockerfile /\n' };

/** A step that runs until the test lets it go. It asks a server, since steps share the sandbox's network. */
export async function newGate(ip = '127.0.0.1') {
  let open = false;
  const inside = new Set();
  let mostInside = 0;
  const server = createServer((_request, response) => {
    if (open) return response.end();
    inside.add(response.on('close', () => inside.delete(response)));
    mostInside = Math.max(mostInside, inside.size);
  }).listen(0, ip);
  await once(server, 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  const wait = `wget -q -O /dev/null http://${ip}:${server.address().port}/$NAME`;

  return {
    /** Builds with different values of the argument NAME do not share the step. */
    context: { Dockerfile: `FROM busybox\nARG NAME\nRUN ${wait}\n` },
    /** The same, as a shell command. */
    wait,
    reached: (count = 1) => eventually(() => inside.size >= count),
    /** The NAME of each step that is at the gate. */
    names: () => [...inside].map(({ req }) => req.url.slice(1)),
    mostInside: () => mostInside,
    letThrough: () => inside.forEach((response) => inside.delete(response.end())),
    open() {
      open = true;
      this.letThrough();
    },
  };
}

/** Starts a build, and waits until its step runs. */
export async function longBuild(endpoint, options) {
  const gate = await newGate();
  const running = await startBuild(endpoint, { context: gate.context, ...options });
  await running.until(() => gate.names().length > 0);
  return {
    ...running,
    builder: await eventually(() => placed(running.output()).builder),
    finish() {
      gate.open();
      return running.done;
    },
  };
}

/** Where the `[pool]` line says that a build went. */
export function placed(output: string) {
  const [, builder, placement] = output.match(/\[pool\] \S+: (\S+) \((\w+)\)/);
  return { builder, placement };
}
