const programs = '^src/(controller|router|cli)/';

module.exports = {
  forbidden: [
    {
      name: 'programs-stay-apart',
      comment: 'The controller, the router and the CLI share only the folders above them.',
      severity: 'error',
      from: { path: programs },
      to: { path: programs, pathNot: '^src/$1/' },
    },
    {
      name: 'shared-code-knows-no-program',
      severity: 'error',
      from: { path: '^src/(api|kube|buildkit|pki|repo-key|telemetry)/' },
      to: { path: programs },
    },
    {
      name: 'resources-are-pure',
      comment: 'A pool goes in and JSON comes out: no client, no file, no environment.',
      severity: 'error',
      from: { path: '^src/controller/resources/' },
      to: { path: '^(src/kube/client|(node:)?(fs|net|tls|https?|process|child_process)(/|$))' },
    },
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    {
      name: 'no-development-packages',
      severity: 'error',
      from: {},
      to: { dependencyTypes: ['npm-dev'], dependencyTypesNot: ['npm', 'type-only'] },
    },
  ],
  options: { doNotFollow: { path: 'node_modules' }, tsConfig: { fileName: 'tsconfig.json' } },
};
