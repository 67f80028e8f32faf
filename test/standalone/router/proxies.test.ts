import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { gatewayService, Header, Method, requestHeaders } from '../../../src/buildkit/grpc.ts';
import { sourceDefinition } from '../../../src/buildkit/llb.ts';
import { decode, encode, SolveRequestSchema, SubjectSchema } from '../../../src/buildkit/messages.ts';
import { buildFiles, readFiles, tryBuild } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { tools } from '../../support/clients.ts';
import { eventually } from '../../support/eventually.ts';
import { startFleet } from '../../support/fleet.ts';
import { announced, newBake, routeTo } from './bake.ts';
import { startGrpcProxy, type ProxiedCall } from './grpc-proxy.ts';
import { dial } from './sockets.ts';

let fleet, second;
beforeAll(async () => {
  fleet = await startFleet({ builders: 2 });
  second = await fleet.newRouter();
});

const context = (source) => ({ Dockerfile: 'FROM scratch\nCOPY source /\n', source });

/** Both folders have a file of one name, so steps that read the wrong folder would still pass. */
function linkedBake(repo, homeOfBase) {
  const [base, app] = [
    routeTo(homeOfBase, fleet.builders, `${repo}/base`),
    routeTo('b1', fleet.builders, `${repo}/app`),
  ];
  return newBake(
    { base: { route: base }, app: { route: app, parent: 'base' } },
    {
      'base/Dockerfile': 'FROM scratch\nCOPY source /inherited\n',
      'base/source': `base of ${repo}`,
      'app/Dockerfile': 'FROM parent\nCOPY source /own\n',
      'app/source': `app of ${repo}`,
    },
  );
}

describe('through a proxy that opens a connection for each call', () => {
  test.each(tools)('a build with %s passes', async (tool) => {
    const { files } = await buildFiles(await startGrpcProxy(fleet), { tool, route: tool, context: context(tool) });
    expect(files).toEqual({ source: tool });
  });

  test('a linked bake passes on two builders', async () => {
    const { files, output } = await linkedBake('shop', 'b0').run(await startGrpcProxy(fleet));
    expect(Object.values(announced(output))).toEqual(expect.arrayContaining(['b0 (home)', 'b1 (home)']));
    expect(files).toEqual({
      'base/inherited': 'base of shop',
      'app/inherited': 'base of shop',
      'app/own': 'app of shop',
    });
  });
});

test("a session that its client has closed is not blamed on a proxy: the error is the daemon's own", async () => {
  const [link, session] = [await dial(fleet.router), randomUUID()];
  const call = link.open({ ...requestHeaders(Method.session), [Header.sessionId]: session });
  call.end();
  await once(call, 'close');
  const definition = sourceDefinition({ identifier: 'local://context', attrs: {} });
  const request = encode(SolveRequestSchema, { ref: randomUUID(), session, definition });

  await expect(link.unary(Method.solve, request).finally(() => link.close())).rejects.toThrow(
    `no active session for ${session}`,
  );
});

describe('the error says that the calls were split, and no wrong file is written, when a second router gets', () => {
  const split = "it has split this build's calls over several routers";
  const splitting = (strays: (call: ProxiedCall) => boolean | Promise<boolean>) =>
    startGrpcProxy(fleet, async (call) => ((await strays(call)) ? second : fleet.router));

  const parts = {
    'the Session': ({ method }) => method === Method.session,
    "the gateway's calls": ({ method }) => method.startsWith(gatewayService),
  };

  test.concurrent.each(Object.keys(parts).flatMap((part) => tools.map((tool) => [part, tool])))(
    '%s of %s',
    async (part, tool) => {
      const [proxy, dest] = [await splitting(parts[part]), tempDir()];
      const args = ['--output', `type=local,dest=${dest}`];

      const { code, output } = await tryBuild(proxy, { tool, route: 'split', context: context(part + tool), args });

      expect(output).toContain(split);
      expect(code).not.toBe(0);
      expect(readFiles(dest)).toEqual({});
    },
  );

  test.concurrent.each([
    ['another builder', 'b0'],
    ['the same builder', 'b1'],
  ])('a parent target, which it sends to %s', async (_, home) => {
    const isOfBase = new Map<string, boolean>();
    const proxy = await splitting(async ({ method, headers, request }) => {
      if (method === Method.session) return String(headers[Header.contextKey]).startsWith('base');
      if (method === Method.solve) {
        const { ref, frontendAttrs } = decode(SolveRequestSchema, await request());
        return isOfBase.set(ref, frontendAttrs['build-arg:NAME'] === 'base').get(ref);
      }
      const ref = method === Method.status ? decode(SubjectSchema, await request()).id : headers[Header.buildId];
      if (ref) await eventually(() => isOfBase.has(ref));
      return isOfBase.get(ref);
    });

    const { code, output, files } = await (await linkedBake(home, home).start(proxy)).done;

    expect(output).toContain(split);
    expect(output).toContain(`${home}/base`);
    expect(code).not.toBe(0);
    expect({ 'base/inherited': `base of ${home}` }).toMatchObject(files);
  });
});
