import { architecturesOf } from '../../../../src/buildkit/platforms.ts';
import { chooseGroup, openTo, warmedBy, warmerOf } from '../../../../src/router/placement/group.ts';

const group = (name, trust, architecture, config = {}) => ({ name, trust, architecture, config });
const warmed = { warmFromTrusted: true };
const groups = [
  group('main', 'Trusted', 'amd64'),
  group('old-arm', 'Trusted', 'arm64', { leaving: true }),
  group('arm', 'Trusted', 'arm64'),
  group('new', 'Trusted', undefined),
  group('arm-prs', 'Untrusted', 'arm64', warmed),
  group('prs', 'Untrusted', 'amd64'),
  group('power-prs', 'Untrusted', 'ppc64le', warmed),
];
const named = (name) => groups.find((one) => one.name === name);

test.each([
  [undefined, 'main', 'arm-prs'],
  ['linux/amd64', 'main', 'prs'],
  ['linux/amd64/v3', 'main', 'prs'],
  ['linux/386', 'main', 'prs'],
  ['linux/arm64', 'arm', 'arm-prs'],
  ['Linux/AArch64', 'arm', 'arm-prs'],
  ['arm64', 'arm', 'arm-prs'],
  ['linux/arm/v7', 'arm', 'arm-prs'],
  ['linux/arm64, linux/arm64/v8', 'arm', 'arm-prs'],
  ['linux/ppc64le', 'main', 'power-prs'],
  ['linux/arm64,linux/amd64', 'main', 'arm-prs'],
  ['windows/arm64', 'main', 'arm-prs'],
  ['constructor', 'main', 'arm-prs'],
])('a build for %s goes to %s, or to %s if it is untrusted', (platform, ...expected) => {
  const wanted = architecturesOf({ platform }, new Uint8Array());
  expect(['Trusted', 'Untrusted'].map((trust) => chooseGroup(wanted, openTo(trust, groups)).name)).toEqual(expected);
});

test.each(['Trusted', 'Untrusted'])('with no %s group, there is none to fall back on', (trust) => {
  const others = groups.filter((one) => one.trust !== trust);
  expect(chooseGroup(['amd64'], openTo(trust, others))).toBeUndefined();
});

test('only a group that asks for it is warmed, and only from its own architecture', () => {
  expect(groups.map((one) => warmerOf(one, groups)?.name).filter(Boolean)).toEqual(['arm']);
  expect(warmedBy(named('arm'), groups)).toEqual([named('arm-prs')]);
  expect(warmedBy(named('main'), groups)).toEqual([]);
});
