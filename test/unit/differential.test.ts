import { check, historyOf } from '../differential/seeds.ts';

test('a history that fails is reported with its seed, and shrunk', async () => {
  const faultsOf = async ({ steps }) => (steps.some(({ kind }) => kind === 'move') ? ['it moved'] : []);
  expect(historyOf(14).steps.length).toBeGreaterThan(5);
  const { message } = await check(14, faultsOf).catch((error) => error);
  expect(message).toMatch(/seed: 14,[^]*"kind":"move"[^]*it moved/);
  expect(message.match(/"kind"/g).length).toBeLessThanOrEqual(2);
});
