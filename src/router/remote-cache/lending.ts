/**
 * Lets untrusted builds use the layers of trusted ones. A trusted build exports only its cache keys, to the router. An
 * untrusted one imports them from there, and the router relays the layers that they name. Neither side holds a credential.
 */
import { randomUUID } from 'node:crypto';
import { addCacheManifest, cacheManifestIn } from '../../buildkit/cache-manifest.ts';
import type { Link } from '../../buildkit/link.ts';
import { openSession } from '../../buildkit/own-session.ts';
import { blobInfo } from '../../buildkit/queries.ts';
import { onAbort } from '../../util/abort.ts';
import { within } from '../../util/timing.ts';
import { documentStore, readableStore } from '../calls/content-store.ts';
import type { Daemon } from '../fleet/daemon.ts';
import type { Attempt } from '../jobs/feature.ts';
import type { BuilderGroup } from '../placement/group.ts';
import type { BuiltLayers, LayerBook } from '../routes/layer-book.ts';
import { noBackend, type Backend, type Destination } from './backend.ts';
import type { CacheEntry } from '../../buildkit/cache-entries.ts';
import type { CacheNames } from './names.ts';

/** To find out what there is to borrow. */
const patienceMs = 3000;

/** The client has not asked for this, and loses nothing by a fault. */
export const quietBackend: Backend = { ...noBackend, warning: () => undefined };

export const lendingBackend = (attempt: Attempt, book: LayerBook): Backend => ({
  ...quietBackend,
  destination: (link, names) => keysDestination(link, attempt, names, book),
});

/** Has the builder compress the layers of every stage, and send only their keys. */
export function keysDestination(link: Link, attempt: Attempt, names: CacheNames, book: LayerBook): Destination {
  const { job, group, slot, placedAt: began } = attempt;
  const documents = new Map<string, Buffer>();
  return {
    // Left to itself, a daemon of v0.20 writes an index in place of a manifest.
    entries: [{ type: 'local', attrs: { dest: 'pool', mode: 'max', 'image-manifest': 'true' } }],
    session: openSession(link, documentStore(documents)),
    done() {
      const manifest = cacheManifestIn(documents);
      const origin = { key: job.repo.key, group: group.name, builder: slot.daemon.name, began, at: Date.now() };
      if (manifest) book.put(names.written, { ...manifest, ...origin });
    },
  };
}

interface Loan {
  attempt: Attempt;
  find: () => Promise<BuiltLayers | undefined>;
  /** Without one, only the layers that the build's own builder has will do. */
  lender?: BuilderGroup;
}

/** What a build is to import. Never rejects. */
export const borrow = (loan: Loan): Promise<CacheEntry[]> =>
  within(patienceMs, offerLayers(loan)).then(
    (entries) => entries ?? [],
    () => [],
  );

async function offerLayers({ attempt, find, lender }: Loan): Promise<CacheEntry[]> {
  const built = await find();
  const shared = built && (await attempt.session(attempt.job.solve.session));
  if (!built || !shared) return [];

  // An import does not check that its layers exist, so it is told only of those that one of the two builders has.
  const present = await heldBy(attempt.slot.link, built.layers, attempt.over);
  const lacking = built.layers.filter((layer) => !present.includes(layer));
  const source = lacking.length > 0 ? await connect(lender?.fleet.daemon(built.builder), attempt.over) : undefined;
  const relayed = source ? await heldBy(source, lacking, attempt.over) : [];
  if (present.length + relayed.length === 0) return [];

  const [documents, src] = [new Map<string, Buffer>(), `pool-${randomUUID()}`];
  const digest = addCacheManifest({ config: built.config, layers: [...present, ...relayed] }, documents);
  const layers = new Set(relayed.map((layer) => layer.digest));
  shared.offer.ownStores.set(`local:${src}`, readableStore({ documents, layers, source }));
  onAbort(attempt.over, () => shared.offer.ownStores.delete(`local:${src}`));
  return [{ type: 'local', attrs: { src, digest } }];
}

async function heldBy(link: Link, layers: BuiltLayers['layers'], signal: AbortSignal): Promise<BuiltLayers['layers']> {
  const infos = await Promise.all(layers.map(({ digest }) => blobInfo(link, digest, signal)));
  return layers.filter((_, index) => infos[index]);
}

/** The link counts as no work, so that an untrusted build never holds up a trusted builder's drain. */
async function connect(daemon: Daemon | undefined, over: AbortSignal): Promise<Link | undefined> {
  const link = daemon?.up ? await daemon.dial().catch(() => undefined) : undefined;
  if (!daemon || !link) return undefined;
  const { leaving } = daemon;
  const close = (): void => {
    leaving.removeEventListener('abort', close);
    link.close();
  };
  onAbort(leaving, close);
  onAbort(over, close);
  return link;
}
