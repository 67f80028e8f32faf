import { JobIndex } from '../../../../src/router/jobs/job-index.ts';

const call = { header: () => 'pool', over: new AbortController().signal };
const connection = (owner = 'ci', hasGreeted = true) => ({ owner, hasGreeted });

test("a call that comes before its own Solve is not taken for the other node's", async () => {
  const [index, amd64, arm64] = [new JobIndex(() => true), connection(), connection()];
  index.add(amd64, call, 'ref', 'amd64');
  const finding = index.find(arm64, call, 'ref');
  expect(index.rivalOf(arm64, call, 'ref')).toBeUndefined();
  index.add(arm64, call, 'ref', 'arm64');

  expect([await index.find(amd64, call, 'ref'), await finding]).toEqual(['amd64', 'arm64']);
});

test("a proxy's other connection finds the job at once, and another client's does not", async () => {
  const index = new JobIndex(() => true);
  index.add(connection(), call, 'ref', 'job');
  expect(await index.find(connection('ci', false), call, 'ref')).toBe('job');
  expect(await index.find(connection('stranger'), call, 'ref', 1)).toBeUndefined();
});

test.each([
  ['on its own connection', true, (own) => own],
  ['anywhere, if it can have no twin', false, () => connection()],
])("a job's ref is taken %s, until it has ended", (_, mayHaveTwin, asking) => {
  const [index, own] = [new JobIndex(() => mayHaveTwin), connection()];
  const remove = index.add(own, call, 'ref', 'job');
  expect(index.rivalOf(asking(own), call, 'ref')).toBe('job');
  remove();
  expect(index.rivalOf(asking(own), call, 'ref')).toBeUndefined();
});
