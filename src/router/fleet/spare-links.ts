import type { Link } from '../../buildkit/link.ts';

const maxSpares = 4;
const keepMs = 60_000;

/** Connections to one daemon whose builds have ended. The next build is spared a TLS handshake. */
export class SpareLinks {
  readonly #spares = new Map<Link, NodeJS.Timeout>();

  keep(link: Link): void {
    if (this.#spares.size >= maxSpares) return link.close();
    this.#spares.set(link, setTimeout(() => this.#remove(link).close(), keepMs).unref());
  }

  /** Its next call shows whether the daemon is still there. A build makes that call before the builder hears of it. */
  take(): Link | undefined {
    const link = [...this.#spares.keys()].find(({ alive }) => alive);
    link?.expectAnswer();
    return link && this.#remove(link);
  }

  closeAll(): void {
    for (const link of this.#spares.keys()) this.#remove(link).close();
  }

  #remove(link: Link): Link {
    clearTimeout(this.#spares.get(link));
    this.#spares.delete(link);
    return link;
  }
}
