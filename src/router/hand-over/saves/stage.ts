/** The part of a save that has the mounts open: it leaves what has changed in each as a pack beside it. */
import { randomBytes } from 'node:crypto';
import type { Emptied } from '../../../api/route.ts';
import type { StoredMount } from '../../../buildkit/disk-usage.ts';
import type { CacheMount } from '../../../buildkit/llb.ts';
import { isEmptiedSince } from '../../routes/emptied.ts';
import { asUsedUntil, copiesOf, namesIn } from '../copies.ts';
import { outputOf } from '../helper.ts';
import type { Mounts } from '../mounts.ts';
import { maxParts, savedOf, type Catalog, type Pack, type SavedMount } from './catalog.ts';
import * as changes from './changes.ts';
import type { Files } from './files.ts';
import { listingOf, mayHaveChanged, planSave } from './plans.ts';

const maxIdLength = 1024;

export interface Staged extends Pick<SavedMount, 'mount' | 'bytes' | 'usedAt' | 'record' | 'leftAt'> {
  /** The packs that stay, and the new one. With neither, a build has emptied the mount. */
  onto: Pack[];
  next?: Pick<Pack, 'id' | 'bytes' | 'parts'>;
}

interface Staging {
  mounts: Mounts;
  files: Files;
  catalog: Catalog;
  /** When the repo's last build there ended. */
  lastBuildEnd: number;
  unusedBefore: number;
  /** By people, and not by the bucket's losses. */
  emptied: Emptied[];
  signal: AbortSignal;
  /** One mount's failure does not keep the others from being saved. */
  onStaged: (staged: Staged) => void;
  onFailure: (error: unknown) => void;
}

export async function stageAll(copies: StoredMount[], staging: Staging): Promise<void> {
  const { mounts, catalog, lastBuildEnd, signal, onStaged, onFailure } = staging;
  const all: Staged[] = [];
  for (const name of namesIn(copies).filter(({ id }) => id.length <= maxIdLength)) {
    const originals = copiesOf(name, copies);
    for (const mount of mounts.waysToOpen(name)) {
      signal.throwIfAborted();
      const saved = savedOf(catalog, mount);
      if (!mayHaveChanged(saved, originals, staging.unusedBefore)) continue;
      const staged = await stage(mount, asUsedUntil(lastBuildEnd, originals), staging).catch(onFailure);
      if (!staged || signal.aborted) continue;
      all.push(staged);
      onStaged(staged);
    }
  }
  if (all.length === 0) return;
  // Measuring counts as a use too, but only the first time.
  await mounts.list(signal);
  const left = await mounts.list(signal);
  for (const staged of all) staged.leftAt = left.find(({ record }) => record === staged.record)?.lastUsedAt;
}

async function stage(mount: CacheMount, originals: StoredMount[], staging: Staging): Promise<Staged | undefined> {
  const { mounts, files, catalog, signal } = staging;
  const [saved, state] = [savedOf(catalog, mount), files.stateOf(mount)];
  const listings = saved ? (await (await mounts.helper()).run(changes.listListings, state)).split('\n') : [];
  const original = await mounts.read(mount, originals, [state]);
  if (!original) return undefined;
  const { bytes, record, lastUsedAt } = original.copy;
  // The mount was emptied on another builder, or this one has yet to be reset.
  const isVoid = isEmptiedSince(staging.emptied, mount.id, lastUsedAt);
  const plan = isVoid ? undefined : planSave(saved, original.copy, listings);
  if (!plan) return void (await original.close());

  const [id, since] = [randomBytes(8).toString('hex'), plan.onto.at(-1)];
  const names = { since: since && listingOf(since, record), listing: listingOf({ id }, record), keep: plan.keep };
  const [kind, size, parts] = (await outputOf(original, changes.stage({ bytes, ...names }), { signal })).split(' ');
  const staged = { mount, bytes, record, usedAt: Math.max(lastUsedAt, saved?.usedAt ?? 0), onto: plan.onto };
  if (kind === 'same') return staged;
  if (kind === 'empty') return plan.descends ? { ...staged, onto: [] } : undefined;
  const next = { id, bytes: Number(size), parts: Number(parts) };
  if (!(next.parts >= 1 && next.parts <= maxParts)) throw new Error('a mount of over 128 GiB cannot be saved');
  return { ...staged, onto: kind === 'whole' ? [] : plan.onto, next };
}
