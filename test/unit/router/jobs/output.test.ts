import { create } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { decode, millisecondsOf, StatusResponseSchema, timestampOf } from '../../../../src/buildkit/messages.ts';
import { Output } from '../../../../src/router/jobs/output.ts';
import { runs } from '../../runs.ts';

const [started, completed] = [timestampOf(1000), timestampOf(2000)];

/** The messages that a client gets when these are followed by a loss, and then by another. */
function closing(...reports) {
  const [output, sent] = [new Output(), []];
  const send = (message) => sent.push(decode(StatusResponseSchema, message)) > 0;
  output.attach({ over: new AbortController().signal, answerWithClock() {}, send });
  for (const report of reports) output.show(create(StatusResponseSchema, report));
  sent.length = 0;
  output.cancelOpenSteps('b0 was lost');
  output.cancelOpenSteps('b1 was lost');
  return sent;
}

test('an open step is cancelled once, as it was last reported', () => {
  const step = { digest: 'a', name: 'RUN make', inputs: ['b'], started };
  expect(closing({ vertexes: [{ ...step, name: 'earlier' }] }, { vertexes: [step] })).toMatchObject([
    { vertexes: [{ ...step, error: 'b0 was lost: context canceled', completed: expect.anything() }] },
  ]);
});

test.each([
  ['a step that has not begun', { vertexes: [{ digest: 'a' }] }],
  ['a step that has ended', { vertexes: [{ digest: 'a', started, completed }] }],
  ['a bar that has ended', { statuses: [{ vertex: 'a', id: 'x', completed }] }],
])('nothing is sent for %s', (_, report) => {
  expect(closing(report)).toEqual([]);
});

test("nothing ends before it began, though the builder's clock is ahead", () => {
  const ahead = { ...timestampOf(Date.now() + 3_600_000), nanos: 500_500 };
  const [{ vertexes, statuses }] = closing({
    vertexes: [{ digest: 'a', started: ahead }],
    statuses: [{ vertex: 'a', id: 'x', timestamp: ahead }],
  });
  for (const report of [vertexes[0], statuses[0]]) {
    expect(millisecondsOf(report.completed)).toBeGreaterThanOrEqual(millisecondsOf(ahead));
  }
});

test('just those steps and bars are closed whose last report left them open', () => {
  const event = fc.tuple(fc.constantFrom('a', 'b', 'a/x', 'a/y', 'b/x'), fc.boolean());
  const reportOf = ([name, ends]) => {
    const [digest, id] = name.split('/');
    const end = ends ? { completed } : {};
    return id ? { statuses: [{ vertex: digest, id, ...end }] } : { vertexes: [{ digest, started, ...end }] };
  };
  const property = fc.property(fc.array(event), (events) => {
    const closed = closing(...events.map(reportOf)).flatMap(({ vertexes, statuses }) => [
      ...vertexes.map((step) => step.completed && step.digest),
      ...statuses.map((bar) => bar.completed && `${bar.vertex}/${bar.id}`),
    ]);
    const open = [...new Map(events)].filter(([, ends]) => !ends).map(([name]) => name);
    expect(closed.sort()).toEqual(open.sort());
  });
  fc.assert(property, runs);
});
