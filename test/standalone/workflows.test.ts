/** The project's own GitHub workflows. No runner is at hand, so these only read them. */
import { readdirSync, readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { mustRun } from '../support/process.ts';

const files = readdirSync('.github/workflows').map((file) => `.github/workflows/${file}`);
const workflows = files.map((file) => parse(readFileSync(file, 'utf8')));
const steps = workflows.flatMap(({ jobs }) => Object.values(jobs).flatMap((job) => job.steps ?? []));

test('they fit the schema', () =>
  mustRun('check-jsonschema', ['--builtin-schema', 'vendor.github-workflows', ...files]));

test('every action is pinned to a commit', () => {
  expect(steps.filter(({ uses }) => uses && !/@[0-9a-f]{40}$/.test(uses))).toEqual([]);
});

test('every npm script that they run exists', () => {
  const { scripts } = JSON.parse(readFileSync('package.json', 'utf8'));
  const named = steps.flatMap(({ run }) => run?.match(/(?<=npm run )\S+/g) ?? []);
  expect(named).toContain('release');
  expect(Object.keys(scripts)).toEqual(expect.arrayContaining(named));
});

test('only the jobs that publish, sign and announce may write, and each only what it needs', () => {
  const writes = workflows.flatMap(({ permissions, jobs }) =>
    Object.entries(jobs).flatMap(([name, job]) =>
      // With none stated, a job gets the repository's default.
      Object.entries(job.permissions ?? permissions ?? { default: 'write' })
        .filter(([, access]) => access !== 'read')
        .map(([scope]) => `${name}: ${scope}`),
    ),
  );
  expect(writes).toEqual(['publish: packages', 'sign: id-token', 'sign: packages', 'announce: contents']);
});
