import { readFiles } from '../../support/build.ts';
import { tempDir } from '../../support/cleanup.ts';
import { mustRun } from '../../support/process.ts';

test('the generated messages are those of the .proto files', async () => {
  const fresh = tempDir();
  await mustRun('npx', ['buf', 'generate', '--output', fresh]);
  expect(readFiles('src/buildkit/generated')).toEqual(readFiles(`${fresh}/src/buildkit/generated`));
});
