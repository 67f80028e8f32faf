/** What takes minutes or a day. The rest is tested against a running router. */
import { tokenLimits } from '../../../../src/api/router-limits.ts';
import { IssuerKeys } from '../../../../src/router/tokens/issuer-keys.ts';
import { newSigningKey } from '../../../support/issuer.ts';

const { jest } = import.meta;
const { refreshMs, keepMs } = tokenLimits.keys;
const [old, next] = [await newSigningKey(), await newSigningKey()];
const log = { info() {}, warn() {} };

beforeEach(() => jest.useFakeTimers({ doNotFake: ['setTimeout', 'nextTick', 'setImmediate'] }));
afterEach(() => jest.useRealTimers());

test('a key that the issuer withdraws is dropped, though no token asks for another', async () => {
  let [served, readings] = [old.jwks, 0];
  const keys = new IssuerKeys('issuer', async () => (readings++, served), log);
  expect(await keys.verifies(old.sign({}))).toBe(true);

  served = next.jwks;
  jest.advanceTimersByTime(refreshMs);
  while (readings < 2) await new Promise((resolve) => setTimeout(resolve, 5));
  jest.setSystemTime(Date.now() + 60_000);
  expect(await keys.verifies(old.sign({}))).toBe(false);
});

test('keys outlast an outage by a day, and no more', async () => {
  let isDown = false;
  const keys = new IssuerKeys('issuer', async () => (isDown ? Promise.reject(new Error('down')) : old.jwks), log);
  await keys.verifies(old.sign({}));
  isDown = true;
  jest.setSystemTime(Date.now() + keepMs - 1);
  expect(await keys.verifies(old.sign({}))).toBe(true);
  jest.setSystemTime(Date.now() + 1);
  await expect(keys.verifies(old.sign({}))).rejects.toMatchObject({ status: 503 });
});
