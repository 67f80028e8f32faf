import { randomUUID } from 'node:crypto';
import { frame } from '../../../src/buildkit/framing.ts';
import { Code, errorOf, Header, Method, requestHeaders } from '../../../src/buildkit/grpc.ts';
import { sourceDefinition } from '../../../src/buildkit/llb.ts';
import { decode, emptyMessage, encode, GatewaySolveRequestSchema } from '../../../src/buildkit/messages.ts';
import { SolveRequestSchema } from '../../../src/buildkit/messages.ts';
import { sharedSessionsIn } from '../../../src/buildkit/named-sessions.ts';
import { OwnBuild } from '../../../src/buildkit/own-build.ts';
import { onCleanUp } from '../../support/cleanup.ts';
import { startFleet } from '../../support/fleet.ts';
import { succeeded } from '../../support/process.ts';
import { newBake, printing } from './bake.ts';
import { newGate } from './gate.ts';
import { startGrpcProxy } from './grpc-proxy.ts';
import { dial } from './sockets.ts';

let fleet, second, gate, running;
/** Of one target of the bake that runs throughout. */
let authority, ref, session, sharedSession;

beforeAll(async () => {
  [fleet, gate] = [await startFleet(), await newGate()];
  second = await fleet.newRouter();
  const overhearing = await startGrpcProxy(fleet, async ({ method, headers, request }) => {
    const solve = method === Method.solve && decode(SolveRequestSchema, await request());
    if (solve && !solve.internal) {
      [authority, ref, session] = [headers[':authority'], solve.ref, solve.session];
      [sharedSession] = sharedSessionsIn(solve.frontendAttrs);
    }
    return fleet.router;
  });
  const target = { context: 'app', route: 'shop' };
  const Dockerfile = printing(`${gate.wait}; echo $NAME; cat /src/source`, '--mount=target=/src');
  const bake = newBake({ api: target, web: target }, { 'app/Dockerfile': Dockerfile, 'app/source': 'private' });
  running = await bake.start(overhearing);
  await running.until(() => gate.names().length === 2);
});

async function asOther({ port } = fleet.router) {
  const link = await dial({ port, tls: await fleet.authority.client('other') });
  onCleanUp(() => link.close());
  return link;
}

/** So that a call which is wrongly let in fails its test, and does not hang. */
const inTime = () => AbortSignal.timeout(60_000);
const route = { 'build-arg:BUILDKIT_POOL_ROUTE': 'shop' };

async function solve(fields, router?) {
  const request = { ref: randomUUID(), ...fields, frontendAttrs: { ...route, ...fields.frontendAttrs } };
  return (await asOther(router)).unary(Method.solve, encode(SolveRequestSchema, request), { signal: inTime() });
}

const contextOf = (id) => sourceDefinition({ identifier: 'local://context', attrs: { 'local.session': id } });
const notYours = { code: Code.permissionDenied, message: expect.stringContaining("another client's") };

describe("another client, which knows a running build's ref and sessions, is refused", () => {
  test.concurrent.each([
    ['Ping', Method.gatewayPing, emptyMessage],
    ['Solve', Method.gatewaySolve, encode(GatewaySolveRequestSchema, { frontend: 'dockerfile.v0' })],
    ['Return', Method.gatewayReturn, emptyMessage],
    ['NewContainer', Method.gatewayNewContainer, emptyMessage],
  ])("the gateway's %s with that ref", async (_, method, request) => {
    // A router keeps refs apart by the name that it was called by, too.
    const headers = { [Header.buildId]: ref, ':authority': authority };
    await expect((await asOther()).unary(method, request, { headers, signal: inTime() })).rejects.toMatchObject({
      code: Code.notFound,
      message: expect.stringContaining('of this client'),
    });
  });

  test.concurrent.each([
    ['the same router', () => fleet.router],
    ['a second router', () => second],
  ])('a Solve with that ref, at %s', async (_, router) => {
    await expect(solve({ ref }, router())).rejects.toMatchObject({ code: Code.alreadyExists });
  });

  test.concurrent.each([
    ['its own', () => session],
    ['a shared one', () => sharedSession],
  ])('a session with the id of %s', async (_, id) => {
    const headers = { [Header.sessionId]: id() };
    const { replies } = (await asOther()).converse(Method.session, { headers, signal: inTime() });
    await expect(replies.next()).rejects.toMatchObject(notYours);
  });

  test.concurrent.each([
    ['as its session', () => ({ session })],
    ['behind a prefix, which a daemon ignores', () => ({ session: `prefix:${session}` })],
    ['as the session of its source policy', () => ({ sourcePolicySession: session })],
    ['in an option', () => ({ frontendAttrs: { 'local-sessionid:context': sharedSession } })],
    ['in its definition', () => ({ definition: contextOf(sharedSession) })],
  ])('a Solve that names a session %s', async (_, fields) => {
    await expect(solve(fields())).rejects.toMatchObject({ message: notYours.message });
  });

  test.concurrent.each([
    ['an option', () => ({ frontend: 'dockerfile.v0', frontendOpt: { 'local-sessionid:context': sharedSession } })],
    ['a definition', () => ({ definition: contextOf(sharedSession) })],
    ['an input', () => ({ frontend: 'dockerfile.v0', frontendInputs: { context: contextOf(session) } })],
  ])('a gateway Solve, in a build of its own, that names a session in %s', async (_, steps) => {
    const own = new OwnBuild(await asOther(), inTime(), { frontendAttrs: route });
    await expect(own.solve(steps())).rejects.toMatchObject(notYours);
  });

  test.concurrent.each([
    ['as its session', () => ({ session: sharedSession })],
    ['in a definition', () => ({ definition: contextOf(sharedSession) })],
  ])(
    "a Solve at a second router that names the shared session, which the builder's history shows, %s",
    async (_, fields) => {
      await expect(solve(fields(), second)).rejects.toThrow('in use by another client or router');
    },
  );

  test.concurrent.each([
    ['are not HTTP/2', Buffer.concat([Buffer.of(0, 0, 0, 0, 66, 0x0a, 64), Buffer.alloc(64, 0xff)])],
    ['are not in a message of the right kind', frame(Buffer.from('garbage'))],
  ])('a session of its own whose bytes %s, and its connection goes on', async (_, bytes) => {
    const link = await asOther();
    const stream = link.open({ ...requestHeaders(Method.session), [Header.sessionId]: randomUUID() });
    stream.write(bytes);
    const trailers = await new Promise((resolve) => stream.on('headers', (headers, last) => last && resolve(headers)));

    expect(errorOf(trailers)).toMatchObject({
      code: Code.invalidArgument,
      message: expect.stringContaining('the session broke'),
    });
    expect(await link.unary(Method.info, emptyMessage)).not.toHaveLength(0);
  });
});

describe('after all that', () => {
  test('the first build passes untouched', async () => {
    gate.open();
    expect(succeeded(await running.done).files).toEqual({ 'api/result': 'api\nprivate', 'web/result': 'web\nprivate' });
    expect([fleet.router, second].flatMap((router) => router.logs('call failed'))).toEqual([]);
  });
});
