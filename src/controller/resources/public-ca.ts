/** What a job needs in order to trust the pool. It is no secret. */
import type { V1ConfigMap } from '@kubernetes/client-node';
import type { Client } from '../../api/client.ts';
import { names } from '../../api/names.ts';
import type { Pool } from '../../api/pool.ts';
import { childMetadata, clientChildMetadata } from './metadata.ts';

export const publicCa = (pool: Pool, trust: string): V1ConfigMap => ({
  metadata: childMetadata(pool, 'ca', names.publicCa(pool.metadata.name)),
  data: { 'ca.crt': trust },
});

/** A pod can mount only what is in its own namespace, and a copy made by hand would miss a rollover. */
export const publicCaBeside = (pool: Pool, client: Client, trust: string): V1ConfigMap => ({
  metadata: clientChildMetadata(pool, client, names.publicCa(client.metadata.name)),
  data: { 'ca.crt': trust },
});
