import { writeFile } from 'node:fs/promises';
import { generatedFiles } from './generate/files.ts';

for (const [path, content] of Object.entries(await generatedFiles())) {
  await writeFile(new URL(`../${path}`, import.meta.url), content);
}
