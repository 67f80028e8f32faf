import { create } from '@bufbuild/protobuf';
import { HistoryEvent_RecordSchema } from '../../../src/buildkit/messages.ts';
import { chainsIn, latestProvenances, longest } from '../../../src/router/hand-over/chains.ts';

const chain = (digests) =>
  digests
    .split(' ')
    .filter(Boolean)
    .map((digest) => ({ digest }));

test.each([
  [['a', 'a b', 'a b c'], ['a b c']],
  [
    ['a b', 'a c', 'a', 'a b'],
    ['a b', 'a c'],
  ],
  [
    ['a', 'ab'],
    ['a', 'ab'],
  ],
  [[''], []],
])('of the chains %j, %j are copied', (listed, kept) => {
  expect(longest(listed.map(chain))).toEqual(kept.map(chain));
});

test('a provenance gives one chain for each step, or only for those that pull an image', () => {
  const llbDefinition = [
    { id: 'step0', op: { Op: { source: { identifier: 'docker-image://node' } } } },
    { id: 'step1', op: { Op: {} } },
  ];
  const layers = { 'step0:0': [chain('a'), chain('zstd')], 'step1:0': [chain('a b')] };
  const provenance = {
    buildDefinition: { internalParameters: { buildConfig: { llbDefinition } } },
    runDetails: { metadata: { buildkit_metadata: { layers } } },
  };
  expect(chainsIn(provenance, { imagesOnly: false })).toEqual([chain('a'), chain('a b')]);
  expect(chainsIn(provenance, { imagesOnly: true })).toEqual([chain('a')]);
  expect(chainsIn({}, { imagesOnly: false })).toEqual([]);
});

test('the newest build of each target counts, and the last that ran more steps, up to a limit', () => {
  const record = (digest, frontendAttrs, cachedSteps = 0) =>
    create(HistoryEvent_RecordSchema, { frontendAttrs, cachedSteps, result: { attestations: [{ digest }] } });
  const records = [
    record('new', {}, 5),
    record('as cached', {}, 5),
    record('fuller', {}, 2),
    record('old', {}),
    record('tests', { target: 'tests' }),
  ];
  expect(latestProvenances('shop', records, 'amd64')).toEqual(['new', 'fuller', 'tests']);
  const many = Array.from({ length: 40 }, (_, index) => record('any', { target: `t${index}` }));
  expect(latestProvenances('shop', many, 'amd64')).toHaveLength(16);
});
