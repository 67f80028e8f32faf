/** `npm test` runs the short suite, and `npm run test:long` the long one. Without SUITE, a path may name a file of either. */
const suites = { short: ['**/*.test.ts', '!**/*.long.test.ts'], long: ['**/*.long.test.ts'] };
const testMatch = suites[process.env.SUITE] ?? ['**/*.test.ts'];

const project = (name) => ({
  displayName: name,
  roots: [`<rootDir>/test/${name}`],
  testMatch,
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023' } }] },
});

export default {
  // unit: pure logic. standalone: real daemons and clients, inside dev/sandbox. cluster: inside dev/cluster.
  // package: installs the project and runs its scripts, on the machine itself.
  projects: ['unit', 'standalone', 'cluster', 'package'].map(project),
  testSequencer: './test/support/sequencer.js',
  // Only for a test that hangs. Each wait inside a test has a shorter limit, and says what it waited for.
  testTimeout: 480_000,
};
