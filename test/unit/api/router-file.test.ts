import { join } from 'node:path';
import { routerFileSchema } from '../../../src/api/router-file.ts';
import { parseYamlFile, readTextFile } from '../../../src/api/yaml-file.ts';
import { tempDir } from '../../support/cleanup.ts';

const clean = `tls: {ca: ca.crt, cert: router.crt, key: router.key}
admins: [zoë]
builders:
  - name: b0
    address: unix:///run/buildkitd.sock
`;

async function read(content) {
  const text = await readTextFile(join(tempDir({ 'router.yaml': content }), 'router.yaml'));
  return parseYamlFile('router.yaml', text, routerFileSchema);
}
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['a byte-order mark', `\ufeff${clean}`],
  ['UTF-16', utf16(`\ufeff${clean}`)],
  ['big-endian UTF-16', utf16(`\ufeff${clean}`).swap16()],
  ['UTF-16 with no mark', utf16(clean)],
  ['CRLF', clean.replaceAll('\n', '\r\n')],
  ['comments and empty documents', `# ours\n---\n${clean}---\n# the end\n`],
])('a file with %s means the same', async (_, content) => {
  expect(await read(content)).toEqual({ ...(await read(clean)), admins: ['zoë'] });
});

test.each([
  ['a tab', clean.replace('    address', '\taddress'), 'router.yaml:5: indent with spaces, not tabs'],
  ['a misspelt key', `${clean}hostname: [a]\n`, 'router.yaml:6: hostname: is not a known key'],
  ['a key given twice', `${clean}admins: []\n`, 'router.yaml:6: Map keys must be unique'],
  ['a port alone', `listen: 1234\n${clean}`, 'router.yaml:1: listen: must be a host and a port'],
  [
    'a duration in days',
    `${clean}cache:\n  mounts:\n    keepFor: 14d\n`,
    'router.yaml:8: cache.mounts.keepFor: must be',
  ],
  [
    'a name used twice',
    `${clean}  - {name: b0, address: "unix:///b"}\n`,
    'router.yaml:6: builders.1.name: is also that of builders.0',
  ],
  [
    'TCP without TLS',
    `${clean}  - {name: b1, address: "tcp://b1:1234"}\n`,
    'router.yaml:6: builders.1.address: a tcp:// builder needs builderTls',
  ],
  [
    'a group named twice',
    `${clean}groups: [{name: arm}, {name: arm}]\n`,
    'router.yaml:6: groups.1.name: is also that of groups.0',
  ],
  ['a long name of a group', `${clean}groups: [{name: ${'a'.repeat(64)}}]\n`, 'router.yaml:6: groups.0.name: '],
  ['a group named main', `${clean}groups: [{name: main}]\n`, 'router.yaml:6: groups.0.name: may not be main'],
  ['an unknown trust', `${clean}groups: [{name: prs, trust: untrusted}]\n`, 'router.yaml:6: groups.0.trust: '],
  ['a client of unknown trust', `${clean}clients: [{name: ci, trust: No}]\n`, 'router.yaml:6: clients.0.trust: '],
  [
    'a builder in no listed group',
    `${clean}  - {name: b1, address: "unix:///b", group: prs}\n`,
    'router.yaml:6: builders.1.group: ',
  ],
  [
    'one daemon in two groups',
    `${clean}  - {name: b1, address: "unix:///run/buildkitd.sock", group: prs}\ngroups: [{name: prs, trust: Untrusted}]\n`,
    'router.yaml:6: builders.1.address: ',
  ],
  [
    'a trusted group that is warmed',
    `${clean}groups: [{name: arm, warmFromTrusted: true}]\n`,
    'router.yaml:6: groups.0.warmFromTrusted: is only for a group with trust: Untrusted',
  ],
  ['two documents', `${clean}---\n${clean}`, 'router.yaml:6: a second document'],
  ['nothing', '# to come\n', 'router.yaml is empty'],
  ['a legacy code page', Buffer.from(clean, 'latin1'), 'Save it as UTF-8'],
  ['over 1 MiB', clean + '#'.repeat(2 ** 20), 'over the limit of 1 MiB'],
])('a file with %s is refused', async (_, content, message) => {
  await expect(read(content)).rejects.toThrow(message);
});
