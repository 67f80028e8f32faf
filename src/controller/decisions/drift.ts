import { fieldManager } from '../../kube/client.ts';
import type { KubeObject } from '../../kube/kinds.ts';
import { digestOf, noteOn, notes } from '../resources/metadata.ts';

/** The API server's record of who set what: `f:` is a field, `k:` an item with those keys, `v:` an item of a set. */
interface FieldSet {
  [step: string]: FieldSet | undefined;
}

export function stamped<T extends KubeObject>(object: T): T {
  const annotations = { ...object.metadata?.annotations, [notes.applied]: digestOf(object) };
  return { ...object, metadata: { ...object.metadata, annotations } };
}

/**
 * Whether applying a stamped object would change nothing. Comparing values would trip over defaults, webhooks and
 * rewritten quantities. But whoever changes or removes a field takes it from us, so it is enough that we last applied
 * this very object, and still own all of it.
 */
export function isInSync(desired: KubeObject, live: KubeObject): boolean {
  if (noteOn(desired, notes.applied) !== noteOn(live, notes.applied)) return false;
  const ours = live.metadata?.managedFields?.find(
    ({ manager, operation, subresource }) => manager === fieldManager && operation === 'Apply' && !subresource,
  );
  // An object's name has no owner.
  const ownable = { ...desired, metadata: { ...desired.metadata, name: undefined, namespace: undefined } };
  return ours !== undefined && owns(ours.fieldsV1 as FieldSet, ownable);
}

function owns(fields: FieldSet | undefined, value: unknown): boolean {
  // The server records nothing for an empty list.
  if (value === undefined || value === null || (Array.isArray(value) && value.length === 0)) return true;
  if (!fields) return false;
  const isOwnedWhole = Object.keys(fields).length === 0;
  if (isOwnedWhole || typeof value !== 'object') return true;
  if (Array.isArray(value)) return value.every((item) => owns(fieldsOfItem(fields, item), item));
  return Object.entries(value).every(([name, field]) => owns(fields[`f:${name}`], field));
}

function fieldsOfItem(list: FieldSet, item: unknown): FieldSet | undefined {
  if (typeof item !== 'object') return list[`v:${JSON.stringify(item)}`];
  const values = item as Record<string, unknown>;
  const isItem = (step: string): boolean =>
    step.startsWith('k:') &&
    Object.entries(JSON.parse(step.slice(2)) as object).every(([key, value]) => values[key] === value);
  return list[Object.keys(list).find(isItem) ?? ''];
}
