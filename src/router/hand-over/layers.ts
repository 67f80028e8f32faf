import { addDocument, addManifest, type Layer } from '../../buildkit/cache-manifest.ts';
import { ContainerRunner } from '../../buildkit/container-runner.ts';
import type { Link } from '../../buildkit/link.ts';
import { sessionImageDefinition } from '../../buildkit/llb.ts';
import { openSession } from '../../buildkit/own-session.ts';
import { readableStore } from '../calls/content-store.ts';
import type { Daemon } from '../fleet/daemon.ts';
import { Helper } from './helper.ts';

/** A layer is kept both compressed and unpacked. */
const diskPerByte = 5;

interface Route {
  source: Link;
  target: Daemon;
  helperImage: string;
}

/**
 * Has one builder unpack another's layers, and gives the bytes that it lacked. Each chain is offered as an image, whose
 * blobs are relayed from the source. A later pull or cache import finds them by their digests, and downloads nothing.
 */
export function copyChains(
  chains: Layer[][],
  { source, target, helperImage }: Route,
  signal: AbortSignal,
): Promise<number> {
  const sizes = new Map(chains.flat().map(({ digest, size }) => [digest, size]));
  const needed = diskPerByte * [...sizes.values()].reduce((sum, size) => sum + size, 0);
  return target.use(async (link) => {
    const helper = await Helper.on(link, helperImage, signal);
    if (!((await helper.spareBytes()) > needed)) throw new Error('the new home has too little free space');

    let bytes = 0;
    const documents = new Map<string, Buffer>();
    const store = readableStore({
      documents,
      layers: new Set(sizes.keys()),
      source,
      onRelayed: (more) => (bytes += more),
    });
    const [session, runner] = [openSession(link, store), new ContainerRunner(link, signal)];
    for (const chain of chains) {
      await runner.unpack({ definition: sessionImageDefinition(addImage(chain, documents), session) });
    }
    return bytes;
  });
}

/** Adds a manifest and a configuration, and gives the manifest's digest. */
function addImage(chain: Layer[], documents: Map<string, Buffer>): string {
  const image = { os: 'linux', rootfs: { type: 'layers', diff_ids: chain.map(({ diffId }) => diffId) } };
  const config = addDocument('application/vnd.oci.image.config.v1+json', JSON.stringify(image), documents);
  return addManifest(
    config,
    chain.map(({ mediaType, digest, size }) => ({ mediaType, digest, size })),
    documents,
  );
}
