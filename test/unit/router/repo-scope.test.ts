import { Code, GrpcError } from '../../../src/buildkit/grpc.ts';
import { decode, encode, GatewaySolveRequestSchema, SolveRequestSchema } from '../../../src/buildkit/messages.ts';
import { namespaceOf } from '../../../src/repo-key/namespace.ts';
import { mayRefuseNamespace, namespaceMark, namespaceOption } from '../../../src/router/repo-scope/namespace.ts';
import { contextKey } from '../../../src/router/repo-scope/contexts.ts';

const namespaceArgument = 'build-arg:BUILDKIT_CACHE_MOUNT_NS';

function solveWith(fields) {
  const bytes = encode(SolveRequestSchema, fields);
  return decode(SolveRequestSchema, Buffer.concat([bytes, namespaceMark(decode(SolveRequestSchema, bytes), 'shop')]));
}

function gatewayOptionsWith(fields) {
  const bytes = encode(GatewaySolveRequestSchema, fields);
  const addition = namespaceOption(decode(GatewaySolveRequestSchema, bytes), 'shop');
  return decode(GatewaySolveRequestSchema, Buffer.concat([bytes, addition])).frontendOpt;
}

test.each([
  ['none', { target: 'app' }, { target: 'app', [namespaceArgument]: 'shop' }],
  ['a namespace', { [namespaceArgument]: 'mine' }, { [namespaceArgument]: 'mine' }],
  ['an empty namespace', { [namespaceArgument]: '' }, { [namespaceArgument]: '' }],
])("a client's options (%s) are merged with ours, in either Solve", (_, options, expected) => {
  expect(gatewayOptionsWith({ frontend: 'dockerfile.v0', frontendOpt: options })).toEqual(expected);
  expect(solveWith({ frontendAttrs: options }).frontendAttrs).toEqual(expected);
});

test('a definition, which no frontend reads, is given no namespace', () => expect(gatewayOptionsWith({})).toEqual({}));

test.each([
  [Code.unknown, 'unknown arg "BUILDKIT_CACHE_MOUNT_NS"', true],
  [Code.invalidArgument, 'too many build arguments', true],
  [Code.unknown, 'process "/bin/sh -c make args" did not complete successfully: exit code: 2', false],
  [Code.unknown, 'dockerfile parse error on line 3: unknown instruction: RNU', false],
  [Code.unavailable, 'builder option went away', false],
])('status %i with "%s" may be a refusal of the namespace: %s', (code, message, expected) => {
  expect(mayRefuseNamespace(new GrpcError(code, message))).toBe(expected);
});

test('a context key is stable only for one named repo and one directory', () => {
  const repo = (key, source = 'vcs') => ({ key, source });
  const users = [[repo('a')], [repo('b')], [repo('ci', 'client')], [repo('ci', 'client')], [], []];
  const keys = users.map((repos) => contextKey(repos, 'dir'));
  expect(new Set([...keys, contextKey([repo('a')], 'other')]).size).toBe(7);
  expect(contextKey([repo('a')], 'dir')).toBe(keys[0]);
  expect(contextKey([repo('b'), repo('_', 'client'), repo('a')], 'dir')).toBe(keys[0]);
});

test('namespaces have no slash, and stay apart', () => {
  expect(['a/b', 'a%2Fb'].map(namespaceOf)).toEqual(['a%2Fb', 'a%252Fb']);
});
