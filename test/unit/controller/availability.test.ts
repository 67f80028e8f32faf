import { troubleOf } from '../../../src/api/builder-troubles.ts';
import { architecturesOf } from '../../../src/controller/decisions/architecture.ts';
import { availabilityOf, isSeenToWork } from '../../../src/controller/decisions/availability.ts';
import { serviceCut } from '../../../src/controller/decisions/service-cut.ts';
import { now } from './fixtures.ts';

const pod = { metadata: { name: 'web-router-a' }, status: { conditions: [{ type: 'Ready', status: 'True' }] } };
const leaving = { ...pod, metadata: { deletionTimestamp: now } };
const reaching = (up: boolean, more = {}) => ({ pod, report: { builders: [{ name: 'b0', uid: 'b0', up }], ...more } });
const silent = { pod, failure: 'timed out' };
const asleep = { serving: [], wakes: true };
const fault = (reason: string) => [
  { reason: 'Progressing', message: 'waiting' },
  { reason, message: 'do this' },
];

test.each([
  ['every leg works', {}, 'True'],
  [
    'no router is ready',
    { routers: [{ pod: {} }], routerProblems: fault('ImageUnavailable') },
    'False ImageUnavailable',
  ],
  ['the only router is leaving, but accepts', { routers: [{ ...reaching(true), pod: leaving }] }, 'True'],
  ['one that is leaving reaches nothing', { routers: [reaching(true), { ...reaching(false), pod: leaving }] }, 'True'],
  ['clients are shut out', { serviceCut: { reason: 'ServiceUnreachable' } }, 'False ServiceUnreachable'],
  ['no builder works', { serving: [], builderProblems: fault('StepsCannotRun') }, 'False StepsCannotRun'],
  ['one of two builders works', { builderProblems: fault('NodeLost') }, 'True'],
  ['no router has reached the builder yet', { routers: [reaching(false)] }, 'False Progressing'],
  [
    'one router of two is cut off from the builders',
    { routers: [reaching(true), reaching(false)], builderProblems: fault('BuilderUnreachable') },
    'False BuilderUnreachable',
  ],
  ['the pool sleeps', { ...asleep, routers: [reaching(false)] }, 'True'],
  ['it sleeps, and cannot hear a router', { ...asleep, routers: [reaching(false), silent] }, 'False RouterUnreachable'],
  [
    'it sleeps, and a router has lost the API',
    { ...asleep, routers: [reaching(false, { apiFailure: 'x' })] },
    'False ApiUnreachable',
  ],
  ['a router has lost the API, but knows a builder', { routers: [reaching(true, { apiFailure: 'x' })] }, 'True'],
  ['no router can be heard', { routers: [silent] }, 'Unknown RouterUnreachable'],
  ['but one has spoken through the API', { routers: [silent], vouchedFor: true }, 'True'],
  ['routers are slow', { routers: [{ pod, slow: true }] }, ''],
])('Available, when %s', (_name, legs, expected) => {
  const sound = { routers: [reaching(true)], routerProblems: [], serving: ['b0'], builderProblems: [], wakes: false };
  const { status, reason } = availabilityOf({ ...sound, ...legs }) ?? {};
  expect([status, reason].join(' ').trim()).toBe(expected);
});

test.each([
  ['every router reaches a builder', {}, [reaching(true), reaching(true)], true],
  ['a router that was slow to answer turns out to reach none', {}, [reaching(true), reaching(false)], false],
  ['or not to know of it', {}, [{ pod, report: { builders: [] } }], false],
  ['only one that is leaving reaches none', {}, [reaching(true), { ...reaching(false), pod: leaving }], true],
  ['its builder is starting', { builders: [{ name: 'b0', state: 'Starting' }] }, [reaching(true)], false],
  ['another leg is cut', { available: 'False' }, [reaching(true)], false],
])('whether a group is seen to work, and so may sleep, when %s', (_name, status, routers, expected) => {
  const last = { available: 'True', builders: [{ name: 'b0', state: 'Ready' }], ...status };
  expect(isSeenToWork(last, routers)).toBe(expected);
});

describe('a Service that the controller cannot dial', () => {
  const policy = (spec = {}) => ({
    metadata: { name: 'deny' },
    spec: { podSelector: {}, policyTypes: ['Ingress'], ...spec },
  });
  const opens = (...ports) => policy({ ingress: [{ from: [{ podSelector: {} }], ports }] });
  const where = (operator: string, values?) =>
    policy({ podSelector: { matchExpressions: [{ key: 'role', operator, values }] } });

  test.each([
    ['nothing explains it, and it never could', [], false, false],
    ['nothing explains it, and it could before', [], true, true],
    ['a policy admits nobody', [policy()], false, true],
    ['or only to other ports', [policy(), opens({ port: 8443 }, { port: 1234, protocol: 'UDP' })], false, true],
    ['a policy admits clients', [policy(), opens({ port: 1234 })], true, false],
    ['by the name of the port', [opens({ port: 'buildkit' })], true, false],
    ['by a range', [opens({ port: 1000, endPort: 2000 })], true, false],
    ['to any port', [opens()], true, false],
    ['a policy is for egress', [policy({ policyTypes: ['Egress'] })], false, false],
    [
      'or for other pods',
      [policy({ podSelector: { matchLabels: { role: 'db' } } }), where('NotIn', ['router']), where('DoesNotExist')],
      false,
      false,
    ],
    ['a policy selects by a value', [where('In', ['router'])], false, true],
    ['or by a key', [where('Exists')], false, true],
  ])('when %s', (_name, policies, hasBroken, isCut) => {
    const cut = serviceCut({ error: 'refused', hasBroken, policies, routerLabels: { role: 'router' } });
    expect(cut?.reason).toBe(isCut ? 'ServiceUnreachable' : undefined);
  });
});

test.each([
  [
    'unable to start container process: write /proc/self/attr/keycreate: invalid argument',
    /SELinux policy.*seLinuxOptions/,
  ],
  ['apply apparmor profile: permission denied', /AppArmor forbids/],
  ['nsexec: failed to unshare remaining namespaces: No space left on device', /max_user_namespaces/],
  ['mkdir /var/lib/buildkit/runc-overlayfs/executor/x: no space left on device', /volume is full/],
  ['error mounting "devpts" to rootfs at "/dev/pts": permission denied', /SELinux policy/],
  ['error mounting "proc" to rootfs at "/proc": operation not permitted', /seLinuxOptions.*apparmor_restrict/],
])('a step that fails with "%s" has its remedy', (error, remedy) => {
  expect(troubleOf('b0', [{ failure: { of: 'step', error, forMs: 0 } }]).message).toMatch(remedy);
});

test.each([
  ['nothing is known', {}, []],
  ['the commonest is taken', { reported: ['amd64', 'arm64', 'arm64'] }, ['arm64', 'amd64']],
  ['it stays while the pool sleeps', { established: 'arm64' }, ['arm64']],
  ['and when every builder has moved', { established: 'amd64', reported: ['arm64'] }, ['amd64', 'arm64']],
  [
    'until the spec says so',
    { asked: 'arm64', established: 'amd64', reported: ['amd64', 'arm64'] },
    ['arm64', 'amd64'],
  ],
  ["daemons may claim another than their nodes'", { asked: 'amd64', reported: ['386'] }, ['386']],
])("a pool's architecture: %s", (_name, known, all) =>
  expect(architecturesOf({ reported: [], ...known })).toEqual(all),
);
