import type { V1ManagedFieldsEntry } from '@kubernetes/client-node';
import { fieldManager } from '../../kube/client.ts';
import type { KubeObject } from '../../kube/kinds.ts';
import type { Problem } from '../problem.ts';
import { digestOf, noteOn, notes, sharedLabels } from '../resources/metadata.ts';

/** The API server's record of who set what: `f:` is a field, `k:` an item with those keys, `v:` an item of a set. */
interface FieldSet {
  [step: string]: FieldSet | undefined;
}

const entriesOf = ({ metadata }: KubeObject): V1ManagedFieldsEntry[] => metadata?.managedFields ?? [];

const isOurs = ({ manager, operation, subresource }: V1ManagedFieldsEntry): boolean =>
  manager === fieldManager && operation === 'Apply' && !subresource;

export function stamped<T extends KubeObject>(object: T): T {
  const annotations = { ...object.metadata?.annotations, [notes.applied]: digestOf(object) };
  return { ...object, metadata: { ...object.metadata, annotations } };
}

/**
 * The fields that applying a stamped object would change. Comparing values would trip over defaults, webhooks and
 * rewritten quantities. But whoever changes or removes a field takes it from us, so it is enough that we last applied
 * this very object, and still own all of it.
 */
export function driftOf(desired: KubeObject, live: KubeObject): string[] {
  if (noteOn(desired, notes.applied) !== noteOn(live, notes.applied)) return ['metadata.annotations'];
  const labels = Object.entries(desired.metadata?.labels ?? {}).filter(([key]) => !sharedLabels.includes(key));
  // An object's name has no owner.
  const metadata = { ...desired.metadata, labels: Object.fromEntries(labels), name: undefined, namespace: undefined };
  const ours = entriesOf(live).find(isOurs)?.fieldsV1 as FieldSet | undefined;
  return Object.entries({ ...desired, metadata }).flatMap(([name, field]) => unowned(ours?.[`f:${name}`], field, name));
}

function unowned(fields: FieldSet | undefined, value: unknown, path: string): string[] {
  // The server records nothing for an empty list.
  if (value === undefined || value === null || (Array.isArray(value) && value.length === 0)) return [];
  if (!fields) return [path];
  const isOwnedWhole = Object.keys(fields).length === 0;
  if (isOwnedWhole || typeof value !== 'object') return [];
  if (Array.isArray(value))
    return value.flatMap((item, at) => unowned(fieldsOfItem(fields, item), item, `${path}[${at}]`));
  return Object.entries(value).flatMap(([name, field]) => unowned(fields[`f:${name}`], field, `${path}.${name}`));
}

function fieldsOfItem(list: FieldSet, item: unknown): FieldSet | undefined {
  if (typeof item !== 'object') return list[`v:${JSON.stringify(item)}`];
  const values = item as Record<string, unknown>;
  const isItem = (step: string): boolean =>
    step.startsWith('k:') &&
    Object.entries(JSON.parse(step.slice(2)) as object).every(([key, value]) => values[key] === value);
  return list[Object.keys(list).find(isItem) ?? ''];
}

export function contested(live: KubeObject, fields: string[]): Problem {
  const others = entriesOf(live).filter((entry) => !isOurs(entry) && !entry.subresource);
  const [latest] = others.sort((a, b) => String(b.time).localeCompare(String(a.time)));
  return {
    reason: 'FieldContested',
    message: `${latest?.manager ?? 'something else'} keeps changing ${fields.slice(0, 3).join(', ')} of ${live.kind} ${live.metadata?.name}, so it is left like that for now. Have it skip the pool's objects, or set the value in the pool's spec.`,
  };
}

/**
 * The record of an object that came back from a backup, without the tool that made it. While that owns every field too,
 * none could ever be taken out again. Gives nothing for any other object.
 */
export function withoutRestorer(live: KubeObject): V1ManagedFieldsEntry[] | undefined {
  const entries = entriesOf(live);
  const stamp = `f:${notes.applied}`;
  const restorer = entries.find(({ fieldsV1 }) => (fieldsV1 as FieldSet)['f:metadata']?.['f:annotations']?.[stamp]);
  if (!restorer || entries.some(isOurs)) return undefined;
  const fieldsV1 = { 'f:metadata': { 'f:annotations': { [stamp]: {} } } };
  return entries.map((entry) =>
    entry === restorer ? { ...entry, manager: fieldManager, operation: 'Apply', fieldsV1 } : entry,
  );
}
