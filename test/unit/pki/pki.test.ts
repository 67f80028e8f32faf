import { once } from 'node:events';
import tls from 'node:tls';
import fc from 'fast-check';
import { inspectAuthority, inspectKeyPair, isSignedBy, matchesRequest, readBundle } from '../../../src/pki/inspect.ts';
import { createAuthority, issueCertificate } from '../../../src/pki/issue.ts';
import { hasLifetime, isValidAt, renewalTime, validityFrom } from '../../../src/pki/validity.ts';

const now = new Date();
const term = { now, lifetimeMs: 3_600_000 };
const request = {
  name: 'web',
  usages: ['server'],
  dnsNames: ['web.builds.svc', '*.web.builds.svc'],
  ipAddresses: ['10.0.0.1', '2001:DB8:0:0:0:0:0:1', '::1'],
  uris: ['urn:uuid:7c1e'],
};
const oldCa = await createAuthority({ name: 'pool CA', ...term });
const newCa = await createAuthority({ name: 'pool CA', ...term });
const leaf = await issueCertificate(newCa, { ...request, ...term });
const read = (pair) => readBundle(pair.certificate)[0];

test('a certificate reads back as it was requested', () => {
  const { certificate } = inspectKeyPair(leaf);
  expect(certificate).toMatchObject({
    ...request,
    ...validityFrom(now, term.lifetimeMs),
    ipAddresses: ['10.0.0.1', '2001:db8::1', '::1'],
    isAuthority: false,
    pem: leaf.certificate,
  });
  expect(matchesRequest(certificate, { ...request, dnsNames: request.dnsNames.toReversed() })).toBe(true);
});

test.each([
  { name: 'api' },
  { usages: ['server', 'client'] },
  { dnsNames: [] },
  { ipAddresses: [] },
  { uris: ['a:b'] },
])('it does not match a request for %j', (change) =>
  expect(matchesRequest(read(leaf), { ...request, ...change })).toBe(false),
);

test('of two CAs with one name, only the signer signed', () => {
  expect([oldCa, newCa].map((ca) => isSignedBy(read(leaf), read(ca)))).toEqual([false, true]);
});

test('TLS finds each signer in a bundle of two CAs with one name, and honours wildcards', async () => {
  const ca = oldCa.certificate + newCa.certificate;
  const client = await issueCertificate(oldCa, { name: 'agent', usages: ['client'], ...term });
  const server = tls.createServer({ ca, cert: leaf.certificate, key: leaf.key, requestCert: true }, (socket) =>
    socket.end(socket.getPeerCertificate().subject.CN),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = { host: '127.0.0.1', port: server.address().port, servername: 'shop.web.builds.svc' };
  const socket = tls.connect({ ...address, ca, cert: client.certificate, key: client.key });
  const answer = await socket.toArray().finally(() => server.close());
  expect(answer.join('')).toBe('agent');
});

test.each(['a,O=evil', '#0c0141', '"quoted"', 'back\\slash+CN=x', 'ünï😀'])('the name %s stays text', async (name) => {
  const ca = await createAuthority({ name, ...term });
  const issued = read(await issueCertificate(ca, { name, usages: ['client'], ...term }));
  expect(issued.name).toBe(name);
  expect(isSignedBy(issued, read(ca))).toBe(true);
});

test('long names fit 64 characters and stay distinct', async () => {
  const requests = ['a', 'b'].map((end) => ({ name: 'x'.repeat(100) + end, usages: ['client'], ...term }));
  const [a, b] = await Promise.all(requests.map(async (each) => read(await issueCertificate(newCa, each))));
  expect(a.name).toHaveLength(64);
  expect(requests.map((each) => matchesRequest(b, each))).toEqual([false, true]);
});

test.each([60_000, 3_600_000, 90 * 86_400_000])(
  'a lifetime of %d ms is backdated and renewed in time',
  (lifetimeMs) => {
    const validity = validityFrom(now, lifetimeMs);
    const after = (ms) => new Date(now.getTime() + ms);
    expect([-5000, lifetimeMs - 1000, lifetimeMs + 1000].map((ms) => isValidAt(validity, after(ms)))).toEqual([
      true,
      true,
      false,
    ]);
    expect((renewalTime(validity) - now) / lifetimeMs).toBeCloseTo(0.65, 1);
    expect([lifetimeMs, lifetimeMs + 1000].map((ms) => hasLifetime(validity, ms))).toEqual([true, false]);
  },
);

test('a bundle may hold comments, keys, any line ends and damaged certificates', () => {
  const damaged = leaf.certificate.replace(/\n.{8}/, '\n');
  const text = [
    '# old\n',
    oldCa.certificate.replaceAll('\n', '\r\n'),
    damaged,
    leaf.key,
    newCa.certificate.replaceAll('\n', '\r'),
  ].join('');
  expect(readBundle(text).map(({ pem }) => pem)).toEqual([oldCa.certificate, newCa.certificate]);
});

test.each([
  ['the certificate is missing', { key: newCa.key }],
  ['the certificate is damaged', { ...newCa, certificate: newCa.certificate.slice(0, 200) }],
  ['the key is missing', { certificate: newCa.certificate }],
  ['the key is damaged', { ...newCa, key: 'nonsense' }],
  ["the key is not the certificate's", { ...newCa, key: oldCa.key }],
  ['the certificate is not a CA', leaf],
])('an authority is refused when %s', (problem, pair) => expect(inspectAuthority(pair)).toEqual({ problem }));

test('a CA with any one bit flipped gets a verdict, and it is never "sound"', () => {
  expect(inspectAuthority(newCa)).toHaveProperty('certificate.isAuthority', true);
  const der = Buffer.from(newCa.certificate.replace(/-----.*-----/g, ''), 'base64');
  const property = fc.property(fc.nat(der.length - 1), fc.nat(4), (index, bit) => {
    const damaged = Buffer.from(der);
    damaged[index] ^= 1 << bit;
    const certificate = `-----BEGIN CERTIFICATE-----\n${damaged.toString('base64')}\n-----END CERTIFICATE-----\n`;
    expect(inspectAuthority({ ...newCa, certificate })).toHaveProperty('problem');
  });
  fc.assert(property, { seed: 1 });
});
