import { Inquiries } from '../../../src/controller/inquiries.ts';

const report = { builders: [] };
const never = () => new Promise(() => {});

test('an answer that is late for one pass goes to the next, and only to that', async () => {
  const inquiries = new Inquiries();
  let answer;
  expect(await inquiries.answerOf('router', () => new Promise((resolve) => (answer = resolve)))).toEqual({});
  answer(report);
  expect(await inquiries.answerOf('router', never)).toEqual({ report });
  expect(await inquiries.answerOf('router', () => Promise.reject(new Error('refused')))).toEqual({
    failure: 'refused',
  });
});

test('a failure stands while the next attempt is under way', async () => {
  const inquiries = new Inquiries();
  await inquiries.answerOf('router', () => Promise.reject(new Error('silent')));
  expect(await inquiries.answerOf('router', never)).toEqual({ failure: 'silent' });
});

test('what a router holds is learnt even from an answer that no pass came for', async () => {
  const inquiries = new Inquiries();
  const tls = { outer: 'outer', inner: 'inner' };
  let answer;
  const late = new Promise((resolve) => (answer = resolve));
  expect(await inquiries.answerOf('router', () => late, 1)).toEqual({});
  expect(inquiries.lastTlsOf('router')).toBeUndefined();
  answer({ ...report, tls });
  await late;
  expect(inquiries.lastTlsOf('router')).toEqual(tls);
});
