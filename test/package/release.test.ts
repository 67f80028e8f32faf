import { onOwnCluster } from './own-cluster.ts';

test(
  'a cluster installs from a release, by its install.yaml and by its chart, and builds',
  () => onOwnCluster('release.ts'),
  1_200_000,
);
