import { Method } from '../../buildkit/grpc.ts';
import type { Link } from '../../buildkit/link.ts';
import { emptyMessage } from '../../buildkit/messages.ts';

const maxSpares = 4;
const keepMs = 60_000;
const checkTimeoutMs = 1000;

/** Connections to one daemon whose builds have ended. The next build is spared a TLS handshake. */
export class SpareLinks {
  readonly #spares = new Map<Link, NodeJS.Timeout>();

  keep(link: Link): void {
    if (this.#spares.size >= maxSpares) return link.close();
    this.#spares.set(link, setTimeout(() => this.#remove(link).close(), keepMs).unref());
  }

  /** Only one that has just answered: a build can go elsewhere until the builder has heard of it, and not after. */
  async take(): Promise<Link | undefined> {
    const [link] = this.#spares.keys();
    if (!link) return undefined;
    try {
      await this.#remove(link).unary(Method.info, emptyMessage, { signal: AbortSignal.timeout(checkTimeoutMs) });
      return link;
    } catch {
      link.close();
      this.closeAll();
      return undefined;
    }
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
