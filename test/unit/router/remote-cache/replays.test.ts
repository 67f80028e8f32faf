import { create } from '@bufbuild/protobuf';
import { StatusResponseSchema } from '../../../../src/buildkit/messages.ts';
import { Replays } from '../../../../src/router/remote-cache/replays.ts';

const at = (seconds) => ({ seconds: BigInt(seconds) });
const step = (fields) => ({ vertexes: [{ digest: 'step', inputs: ['base'], started: at(1), ...fields }] });
const ran = step({ completed: at(2) });
const log = (seconds, stream = 1) => ({ vertex: 'step', stream, timestamp: at(seconds) });
const logs = (...lines) => ({ logs: lines });
const bar = (seconds) => ({ statuses: [{ vertex: 'step', id: 'layer', timestamp: at(seconds) }] });
const manifest = (digest) => step({ digest, name: 'importing cache manifest from ours', inputs: [] });

test.each([
  ['a step that starts and ends', [step({}), ran], [1, 1]],
  ['the same once more', [step({}), ran, step({}), ran], [1, 1, 0, 0]],
  ['a step that ran, and is then found in the cache', [ran, step({ started: at(3), cached: true })], [1, 0]],
  ['a step that failed and starts again', [step({ completed: at(2), error: 'no' }), step({ started: at(3) })], [1, 1]],
  ['a log that is sent again and goes on', [logs(log(1), log(2)), logs(log(1), log(2), log(3))], [2, 1]],
  ['two lines of one instant', [logs(log(1), log(1))], [2]],
  ['stderr that is older than stdout', [logs(log(2)), logs(log(1, 2))], [1, 1]],
  ['a progress bar', [bar(1), bar(2), bar(2), bar(3)], [1, 1, 0, 1]],
  ['a cache that each build imports for itself', [manifest('one'), manifest('other')], [1, 0]],
])('a client sees each report once: %s', (_, reports, expected) => {
  const replays = new Replays();
  const shown = reports.map((fields) => {
    const status = create(StatusResponseSchema, fields);
    replays.filter(status);
    return status.vertexes.length + status.statuses.length + status.logs.length;
  });
  expect(shown).toEqual(expected);
});
