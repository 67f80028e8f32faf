import {
  authoritySecret,
  nextPhase,
  readAuthority,
  succeed,
  termsFor,
  whyReplace,
} from '../../../src/controller/decisions/authority.ts';
import { profiles, whyIssue } from '../../../src/controller/decisions/renewal.ts';
import { readBundle } from '../../../src/pki/inspect.ts';
import { createAuthority, issueCertificate } from '../../../src/pki/issue.ts';
import { after, clientIn, groupWith, now, poolWith } from './fixtures.ts';

const day = 86_400_000;

async function newSigner() {
  const { certificate, key } = await createAuthority({ name: 'CA', now, lifetimeMs: 300 * day });
  return { certificate: readBundle(certificate)[0], key };
}

const [first, second] = [await newSigner(), await newSigner()];
const settled = { signer: first };
const announcing = succeed(settled, second, 'spring', now);
const reissuing = nextPhase(announcing, now);
const switching = nextPhase(reissuing, now);
const finished = nextPhase(switching, now);
const life = [settled, announcing, reissuing, switching, finished];

describe('a rollover', () => {
  const accepts = (verifier, presenter) => verifier.trust.includes(presenter.signer.certificate);

  test.each([1, 2, 3, 4])('at step %d, both ends agree whichever of them has caught up', (step) => {
    const states = life.slice(step - 1, step + 1);
    for (const router of states.map((state) => termsFor(state, 'router'))) {
      for (const other of states.map((state) => termsFor(state, 'other'))) {
        expect([accepts(router, other), accepts(other, router)]).toEqual([true, true]);
      }
    }
  });

  test('ends with the new CA alone', () => {
    expect(finished).toEqual({ signer: second, rotation: 'spring' });
    expect(termsFor(finished, 'router').trust).toEqual([second.certificate]);
  });

  test.each(life.map((state, step) => [step, state]))('step %d is read back from its Secret', (_step, state) => {
    expect(readAuthority(authoritySecret({}, state), '', now)).toEqual(state);
  });

  test.each([
    ['nothing is due', finished, 'spring', now, undefined],
    ['the request was removed', finished, undefined, now, undefined],
    ['there is a new request', finished, 'autumn', now, 'a rollover was asked for'],
    ['one is under way', reissuing, 'autumn', now, undefined],
    ['the CA is old', settled, undefined, after(200 * day), 'two thirds of its life have passed'],
  ])('begins or not when %s', (_name, state, request, at, why) => expect(whyReplace(state, request, at)).toBe(why));
});

describe("a CA's Secret", () => {
  const damaged = (state, ...keys: string[]) => {
    const secret = authoritySecret({}, state);
    return { ...secret, data: { ...secret.data, ...Object.fromEntries(keys.map((key) => [key, btoa('x')])) } };
  };

  test('gets its certificates back from the routers while it has its keys', () => {
    const routersTrust = second.certificate.pem + first.certificate.pem;
    expect(readAuthority(damaged(reissuing, 'tls.crt', 'ca.crt'), routersTrust, now)).toEqual(reissuing);
  });

  test('does not trust what was added to it or to the routers', () => {
    const secret = authoritySecret({}, settled);
    secret.data['ca.crt'] = btoa(second.certificate.pem);
    expect(readAuthority(secret, second.certificate.pem, now)).toEqual(settled);
  });

  test.each([
    ['deleted', undefined],
    ['without its key', damaged(settled, 'tls.key')],
  ])('is replaced when %s, and what it signed may stay', (_name, secret) => {
    const found = readAuthority(secret, first.certificate.pem, now);
    expect(whyReplace(found, undefined, now)).toBe('its key is missing or damaged');
    const { signer, issuers } = termsFor(succeed(found, second, undefined, now), 'router');
    expect([signer, new Set(issuers.map(({ pem }) => pem)).size]).toEqual([second, 2]);
  });

  test('starts afresh when it has expired', () => {
    const found = readAuthority(authoritySecret({}, settled), '', after(301 * day));
    expect(succeed(found, second, undefined, now).rollover).toBeUndefined();
  });
});

describe('a certificate', () => {
  const profile = profiles.client(poolWith(), clientIn('ci'));

  test.each([
    [undefined, {}, first, after(59 * day)],
    ['two thirds of its life have passed', {}, first, after(60 * day)],
    ['another CA signed the last one', {}, second, now],
    ['its names have changed', { uris: ['urn:uuid:successor'] }, first, now],
    ['its lifetime has changed', { lifetimeMs: day }, first, now],
  ])('is issued again because: %s', async (why, change, issuer, at) => {
    const held = await issueCertificate({ ...first, certificate: first.certificate.pem }, { ...profile, now });
    expect(whyIssue(held, { ...profile, ...change }, [issuer.certificate], at)).toBe(why);
  });

  test("a builder's cannot be used to call another builder", () => {
    expect(profiles.builder(groupWith())).toMatchObject({ usages: ['server'], dnsNames: ['*.web-builder.ci.svc'] });
  });
});
