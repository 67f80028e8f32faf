import { create } from '@bufbuild/protobuf';
import { StatusResponseSchema } from '../../../src/buildkit/messages.ts';
import { Downloads, Uploads } from '../../../src/buildkit/cache-transfers.ts';

const MiB = 2 ** 20;
const status = (fields) => create(StatusResponseSchema, fields);
const step = (fields) => status({ vertexes: [{ digest: 'step', inputs: ['base'], started: {}, ...fields }] });
const bar = (id, fields) => status({ statuses: [{ id, vertex: 'step', ...fields }] });
const received = (bytes, fields) => bar('sha256:layer', { current: BigInt(bytes), ...fields });

/** The first whole second at which the store counts as silent. */
const givenUpAt = (isOverdue) => Array.from({ length: 100 }, (_, at) => at).find((at) => isOverdue(at * 1000 + 1));

test.each([
  ['a step that runs', { 0: step({}) }, undefined],
  ['a base image', { 0: step({ inputs: [] }), 1: received(0) }, undefined],
  ['a cached step that hears nothing', { 0: step({ cached: true }) }, 8],
  ['a trickle', { 0: step({ cached: true }), 3: received(1), 6: received(2) }, 8],
  ['2 MiB, then nothing', { 0: step({ cached: true }), 5: received(2 * MiB) }, 10],
  ['a burst, then nothing', { 0: step({ cached: true }), 1: received(500 * MiB) }, 9],
  ['one small layer after another', { 0: step({ cached: true }), 7: received(10, { completed: {} }) }, 15],
  ['a layer that is being unpacked', { 0: step({ cached: true }), 1: bar('extracting sha256:layer') }, undefined],
  ['a step that has come', { 0: step({ cached: true }), 1: step({ cached: true, completed: {} }) }, undefined],
])('a download is given time for %s', (_, reports, expected) => {
  const downloads = new Downloads();
  for (const [second, report] of Object.entries(reports)) downloads.see(report, second * 1000);
  expect(givenUpAt((now) => downloads.isOverdue(now))).toBe(expected);
});

test.each([
  ['no news', {}, 8],
  ['a layer of 20 MiB', { 1: bar('writing layer sha256:layer') }, 29],
  ['one that has gone', { 1: bar('writing layer sha256:a'), 2: bar('writing layer sha256:a', { completed: {} }) }, 10],
  ['layers that are being compressed', { 1: bar('preparing build cache for export') }, undefined],
])('an upload is given time for %s', async (_, reports, expected) => {
  const uploads = new Uploads(async () => 20 * MiB, 0);
  for (const [second, report] of Object.entries(reports)) await uploads.see(report, second * 1000);
  expect(givenUpAt((now) => uploads.isOverdue(now, 8000))).toBe(expected);
});

test('each entry of an export is prepared, and then written or not', async () => {
  const uploads = new Uploads(async () => 0, 0);
  const entry = (digest, fields) => status({ vertexes: [{ digest, name: 'exporting cache to registry', ...fields }] });
  const preparing = (vertex, fields) => bar('preparing build cache for export', { vertex, ...fields });
  const reports = [step({ completed: {} }), entry('a'), preparing('a', { completed: {} }), entry('b'), preparing('b')];
  for (const report of reports) await uploads.see(report, 0);
  expect(uploads).toMatchObject({ prepared: 1, written: 0, error: undefined });

  await uploads.see(entry('a', { completed: {} }), 0);
  await uploads.see(entry('b', { completed: {}, error: 'denied' }), 0);
  expect(uploads).toMatchObject({ written: 1, error: 'denied' });
});
