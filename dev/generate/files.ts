import { format } from 'prettier';
import { stringify } from 'yaml';
import { clientDefinition } from '../../src/api/client.ts';
import { poolDefinition } from '../../src/api/pool.ts';
import { routeDefinition } from '../../src/api/route.ts';
import { crd } from './crd.ts';
import { reference } from './reference.ts';

const definitions = [poolDefinition, clientDefinition, routeDefinition];
// A chart can read only its own files.
const crdFolders = ['crds', 'helm/buildkit-pool/files/crds'];
const banner = '# Generated from src/api by `npm run generate`.\n';

/** The content of each generated file, by its path in the checkout. */
export async function generatedFiles(): Promise<Record<string, string>> {
  const crds = definitions.flatMap((definition) => {
    const yaml = banner + stringify(crd(definition), { aliasDuplicateObjects: false, lineWidth: 0, version: '1.1' });
    return crdFolders.map((folder) => [`${folder}/${definition.plural}.yaml`, yaml]);
  });
  return {
    ...Object.fromEntries(crds),
    'docs/reference.md': await format(reference(definitions), { parser: 'markdown' }),
  };
}
