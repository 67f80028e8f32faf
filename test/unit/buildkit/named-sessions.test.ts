import { create } from '@bufbuild/protobuf';
import { imageDefinition, sessionImageDefinition, sourceDefinition } from '../../../src/buildkit/llb.ts';
import { SolveRequestSchema } from '../../../src/buildkit/messages.ts';
import { sessionsIn, sessionsOf, sharedSessionsIn } from '../../../src/buildkit/named-sessions.ts';

const local = (attrs) => sourceDefinition({ identifier: 'local://context', attrs });

test('shared sessions are those of the options for them, once each', () => {
  const options = {
    'local-sessionid:context': 'one',
    'local-sessionid:dockerfile': 'one',
    'local-sessionid:assets': 'two',
    'local-sessionid:empty': '',
    'build-arg:local-sessionid:context': 'an argument',
  };
  expect(sharedSessionsIn(options)).toEqual(['one', 'two']);
});

test("a Solve names its own session, its policy's and the shared ones", () => {
  const frontendAttrs = { 'local-sessionid:context': 'shared', 'local-sessionid:dockerfile': 'own' };
  const solve = create(SolveRequestSchema, { session: 'own', sourcePolicySession: 'policy', frontendAttrs });
  expect(sessionsOf(solve)).toEqual(['own', 'policy', 'shared']);
  expect(sessionsOf(create(SolveRequestSchema))).toEqual([]);
});

test('a definition names the sessions of its directories and of its OCI layouts', () => {
  const sources = [
    local({ 'local.session': 'files' }),
    imageDefinition('busybox'),
    local({ 'local.session': 'files', 'local.unique': 'no session' }),
    local({}),
    sessionImageDefinition('sha256:0123', 'layout'),
  ];
  expect(sessionsIn(Buffer.concat(sources))).toEqual(['files', 'layout']);
  expect(sessionsIn(new Uint8Array())).toEqual([]);
});

test.each([
  ['prefix:id', 'id'],
  [':id', 'id'],
  ['a:b:id', 'b:id'],
  ['id:', 'id:'],
])('to a daemon, %s is the session %s, wherever it is named', (name, id) => {
  expect(sessionsOf(create(SolveRequestSchema, { session: name }))).toEqual([id]);
  expect(sharedSessionsIn({ 'local-sessionid:context': name })).toEqual([id]);
  expect(sessionsIn(local({ 'local.session': name }))).toEqual([id]);
});

test("only one prefix is taken off a Solve's shared session", () => {
  const frontendAttrs = { 'local-sessionid:context': 'a:b:id' };
  expect(sessionsOf(create(SolveRequestSchema, { frontendAttrs }))).toEqual(['b:id']);
});
