import { create } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { Code, gatewayService, GrpcError, Header, Method } from '../../../../src/buildkit/grpc.ts';
import { SolveRequestSchema } from '../../../../src/buildkit/messages.ts';
import { afterLoss, errorAfterLoss, obstacles, retriesWith } from '../../../../src/router/jobs/retries.ts';
import { obstacleOfGatewayCall, obstacleOfSessionCall } from '../../../../src/router/jobs/retries.ts';
import { runs } from '../../runs.ts';

const asking = (value) => ({ 'build-arg:BUILDKIT_POOL_RETRIES': value });

test.each([
  [2, undefined, 2],
  [2, '', 2],
  [2, '0', 0],
  [2, ' 1 ', 1],
  [2, '3', 2],
  [0, '1', 0],
  [3, '9'.repeat(400), 3],
])('a pool that allows %d retries gives a build that asks for %j %d', (allowed, asked, expected) => {
  expect(retriesWith(allowed, asking(asked))).toBe(expected);
});

test.each(['-1', '1.5', '1e1', '0x1', 'off', '1 1'])('%j retries are refused', (asked) => {
  expect(() => retriesWith(1, asking(asked))).toThrow('BUILDKIT_POOL_RETRIES must be a whole number');
});

test('no argument gives a build more retries than the pool allows', () => {
  const property = fc.property(fc.nat(3), fc.oneof(fc.string(), fc.integer().map(String)), (allowed, asked) => {
    let retries;
    try {
      retries = retriesWith(allowed, asking(asked));
    } catch (error) {
      return expect(error.code).toBe(Code.invalidArgument);
    }
    expect([0, 1, 2, 3].slice(0, allowed + 1)).toContain(retries);
  });
  fc.assert(property, runs);
});

test.each([
  ['Solve', undefined],
  ['ReadFile', undefined],
  ['ResolveSourceMeta', undefined],
  ['Return', undefined],
  ['NewContainer', obstacles.container],
  ['ExecProcess', obstacles.container],
  ['ReadFileContainer', obstacles.container],
  ['SolveTwice', obstacles.unknown],
])("the obstacle of the gateway's %s is: %s", (name, obstacle) => {
  expect(obstacleOfGatewayCall(gatewayService + name)).toBe(obstacle);
});

test.each([
  ['/moby.filesync.v1.FileSync/DiffCopy', undefined],
  ['/moby.filesync.v1.Auth/Credentials', undefined],
  ['/moby.buildkit.secrets.v1.Secrets/GetSecret', undefined],
  ['/moby.sshforward.v1.SSH/ForwardAgent', undefined],
  ['/containerd.services.content.v1.Content/Write', undefined],
  ['/moby.upload.v1.Upload/Pull', obstacles.upload],
  ['/acme.Deploy/Now', obstacles.unknown],
  [undefined, obstacles.unknown],
])("the obstacle of a session's %s is: %s", (method, obstacle) => {
  expect(obstacleOfSessionCall({ ':path': method }, create(SolveRequestSchema))).toBe(obstacle);
});

const both = { exporters: [{ type: 'tar' }, { type: 'local' }] };
test.each([
  ['a directory', both, '1', undefined],
  ['a tar beside a directory', both, '0', obstacles.stream],
  ['the first exporter, if none is named', both, undefined, obstacles.stream],
  ['an exporter that the Solve does not have', both, '2', obstacles.stream],
  ['an exporter with a bad id', both, 'local', obstacles.stream],
  ["an old client's directory", { legacyExporter: 'local' }, undefined, undefined],
  ["an old client's image", { legacyExporter: 'docker' }, undefined, obstacles.stream],
])('only a directory may be sent twice: %s', (_, solve, id, obstacle) => {
  const headers = { ':path': Method.fileSend, [Header.exporterId]: id };
  expect(obstacleOfSessionCall(headers, create(SolveRequestSchema, solve))).toBe(obstacle);
});

test.each([
  [0, ['a'], undefined, 'off', /^Gone\.$/],
  [0, ['a'], obstacles.stream, 'off', /^Gone\.$/],
  [1, ['a'], undefined, 'retry', /^Gone\.$/],
  [2, ['a', 'b'], undefined, 'retry', /^Gone\.$/],
  [1, ['a'], obstacles.failedStep, 'unsafe', /^Gone\. .* because one of its steps had failed\.$/],
  [1, ['a', 'b'], undefined, 'limit', /^Gone\. .* lost 2 builders \(a, b\)/],
  [1, ['a', 'a'], obstacles.stream, 'limit', /^Gone\. .* lost 2 builders \(a, a\)/],
])('with %d retries, the loss of %j and the obstacle "%s": %s', (retries, lost, obstacle, then, message) => {
  const situation = { retries, lost, obstacle };
  const error = errorAfterLoss(new GrpcError(Code.unavailable, 'Gone.'), situation);
  expect([afterLoss(situation), error.code, error.message]).toEqual([
    then,
    Code.unavailable,
    expect.stringMatching(message),
  ]);
});
