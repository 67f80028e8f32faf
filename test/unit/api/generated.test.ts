import { readFileSync } from 'node:fs';
import { generatedFiles } from '../../../dev/generate/files.ts';
import { reasonSchema } from '../../../src/api/conditions.ts';

const read = (path: string) => readFileSync(new URL(`../../../${path}`, import.meta.url), 'utf8');
const files = await generatedFiles();

test.each(Object.keys(files))('%s is what `npm run generate` writes', (path) => {
  expect(read(path)).toBe(files[path]);
});

test('every field has a description', () => {
  expect(files['docs/reference.md']).not.toMatch(/\| +\|$/m);
});

test.each(reasonSchema.options)('the troubleshooting page explains %s', (reason) => {
  expect(read('docs/troubleshooting.md')).toMatch(new RegExp(`^### ${reason}$`, 'm'));
});
