import { json, text } from 'node:stream/consumers';
import { findCredentials, type Credentials } from './credentials.ts';
import { isNotFound, KubeError, type Status } from './errors.ts';
import { pathOf, refOf, type Kind, type KubeObject, type Ref } from './kinds.ts';
import { Transport, type KubeRequest } from './transport.ts';

export interface Selection {
  /** Every namespace, when absent. */
  namespace?: string;
  labelSelector?: string;
  fieldSelector?: string;
}

export interface WatchEvent<T> {
  type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK';
  object: T;
}

export interface WatchOptions {
  resourceVersion: string;
  /** When the server is to end the watch. */
  timeoutSeconds: number;
  silenceMs: number;
  signal: AbortSignal;
  /** Called once the server has accepted the request. */
  onOpen?: () => void;
}

export interface DeleteOptions {
  /** With a UID, a successor of the same name is not deleted by mistake: the call fails with a conflict. */
  preconditions?: { uid?: string; resourceVersion?: string };
  propagationPolicy?: 'Orphan' | 'Background' | 'Foreground';
  gracePeriodSeconds?: number;
}

type JsonPatch = { op: 'add' | 'remove' | 'replace' | 'test'; path: string; value?: unknown }[];
type Page<T> = { items: T[] | null; metadata: { resourceVersion: string; continue?: string } };

export const fieldManager = 'buildkit-pool';

/** Sends and returns plain JSON: the client library's serializer drops fields, such as a NetworkPolicy's `from`. */
export class KubeClient {
  readonly namespace: string;
  readonly #transport: Transport;

  constructor(credentials: Credentials) {
    this.namespace = credentials.namespace;
    this.#transport = new Transport(credentials);
  }

  static async connect(): Promise<KubeClient> {
    return new KubeClient(await findCredentials(process.env));
  }

  get<T extends KubeObject>(kind: Kind<T>, ref: Ref): Promise<T | undefined> {
    return this.#call<T>({ method: 'GET', path: pathOf(kind, ref) }).catch(unlessNotFound);
  }

  async list<T extends KubeObject>(
    kind: Kind<T>,
    { namespace, ...selectors }: Selection = {},
    signal?: AbortSignal,
  ): Promise<{ items: T[]; resourceVersion: string }> {
    const items: T[] = [];
    let page: Page<T> | undefined;
    do {
      const query = { ...selectors, limit: 500, continue: page?.metadata.continue };
      page = await this.#call<Page<T>>({ method: 'GET', path: pathOf(kind, { namespace }), query, signal });
      // The items of a list, unlike those of a watch, do not say what they are.
      items.push(...(page.items ?? []).map((item) => typed(kind, item)));
    } while (page.metadata.continue);
    return { items, resourceVersion: page.metadata.resourceVersion };
  }

  create<T extends KubeObject>(kind: Kind<T>, object: T): Promise<T> {
    const path = pathOf(kind, { namespace: object.metadata?.namespace });
    return this.#call({ method: 'POST', path, query: { fieldManager }, body: typed(kind, object) });
  }

  /** Replaces the object. Fails with a conflict if its `resourceVersion` is no longer the latest. */
  update<T extends KubeObject>(kind: Kind<T>, object: T): Promise<T> {
    const path = pathOf(kind, refOf(object));
    return this.#call({ method: 'PUT', path, query: { fieldManager }, body: typed(kind, object) });
  }

  /** Server-side apply, which takes the given fields over from any other manager. */
  apply<T extends KubeObject>(
    kind: Kind<T>,
    object: KubeObject,
    { subresource, dryRun }: { subresource?: 'status'; dryRun?: boolean } = {},
  ): Promise<T> {
    return this.#call({
      method: 'PATCH',
      path: pathOf(kind, refOf(object), subresource),
      query: { fieldManager, force: true, dryRun: dryRun ? 'All' : undefined },
      contentType: 'application/apply-patch+yaml',
      body: typed(kind, object),
    });
  }

  /** An array is a JSON patch, and anything else a merge patch. */
  patch<T extends KubeObject>(kind: Kind<T>, ref: Ref, patch: JsonPatch | object, subresource?: 'status'): Promise<T> {
    return this.#call({
      method: 'PATCH',
      path: pathOf(kind, ref, subresource),
      query: { fieldManager },
      contentType: Array.isArray(patch) ? 'application/json-patch+json' : 'application/merge-patch+json',
      body: patch,
    });
  }

  /** Succeeds if the object is already gone. */
  async delete(kind: Kind, ref: Ref, options: DeleteOptions = {}): Promise<void> {
    await this.#call({ method: 'DELETE', path: pathOf(kind, ref), body: options }).catch(unlessNotFound);
  }

  /** The end of a container's log. */
  async logs(pod: Ref, query: { container?: string; previous?: boolean; tailLines: number }): Promise<string> {
    const path = pathOf({ apiVersion: 'v1', kind: 'Pod', plural: 'pods' }, pod, 'log');
    return text(await this.#transport.open({ method: 'GET', path, query: { ...query, limitBytes: 65_536 } }));
  }

  /** One watch request. WatchCache keeps one going. */
  async *watch<T extends KubeObject>(
    kind: Kind<T>,
    { namespace, ...selectors }: Selection,
    { signal, silenceMs, onOpen, ...position }: WatchOptions,
  ): AsyncGenerator<WatchEvent<T>> {
    const query = { ...selectors, ...position, watch: true, allowWatchBookmarks: true };
    const path = pathOf(kind, { namespace });
    const response = await this.#transport.open({ method: 'GET', path, query, signal, silenceMs });
    onOpen?.();
    let partial = '';
    for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = (partial + chunk).split('\n');
      partial = lines.pop() ?? '';
      for (const line of lines.filter(Boolean)) {
        const event = JSON.parse(line) as WatchEvent<T> | { type: 'ERROR'; object: Status };
        if (event.type === 'ERROR') throw new KubeError(event.object);
        yield event;
      }
    }
  }

  close(): void {
    this.#transport.close();
  }

  async #call<T>(request: KubeRequest): Promise<T> {
    return (await json(await this.#transport.open(request))) as T;
  }
}

const typed = <T extends KubeObject>({ apiVersion, kind }: Kind, object: T): T => ({ apiVersion, kind, ...object });

function unlessNotFound(error: unknown): undefined {
  if (!isNotFound(error)) throw error;
}
