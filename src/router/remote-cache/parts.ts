import type { RemoteCache as Settings } from '../../api/cache.ts';
import type { Job } from '../build/job.ts';
import type { Seat } from '../placement/dispatcher.ts';
import type { CacheNames } from './names.ts';
import type { Output } from './output.ts';
import type { Store } from './store.ts';

/** What a build's import and its export both work with. */
export interface CacheParts {
  job: Job;
  seat: Seat;
  settings: Settings;
  names: CacheNames;
  store: Store;
  output: Output;
}
