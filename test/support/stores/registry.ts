import { startRegistry } from '../registry.ts';
import { startGate } from './gate.ts';

/** A registry that asks for no login, in the shape of the other stores. */
export async function startRegistryStore() {
  const gate = await startGate((await startRegistry()).host);
  return { ...gate, registries: [gate], remote: { registry: { repository: `${gate.host}/ci/cache` } } };
}
