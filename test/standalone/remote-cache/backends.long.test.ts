import { startAzure } from '../../support/stores/azure.ts';
import { startRegistryStore, testBackend } from './backends.ts';

describe.each([
  ['azblob', startAzure],
  ['registry', startRegistryStore],
])('%s', testBackend);
