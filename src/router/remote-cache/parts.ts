import type { Attempt } from '../jobs/feature.ts';
import type { Backend } from './backend.ts';
import type { CacheNames } from './names.ts';
import type { Output } from './output.ts';
import type { Store } from './store.ts';

/** What a build's import and its export both work with. */
export interface CacheParts {
  attempt: Attempt;
  backend: Backend;
  names: CacheNames;
  store: Store;
  output: Output;
}
