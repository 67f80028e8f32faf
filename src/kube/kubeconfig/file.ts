/** One kubeconfig file, read as kubectl reads it. No error quotes the file, which holds credentials. */
import { dirname, resolve, sep } from 'node:path';
import { LineCounter, parseAllDocuments, type Document } from 'yaml';
import { z } from 'zod';

// As in Go, a field that is absent or null has its type's empty value.
const orEmpty = <Schema extends z.ZodType>(schema: Schema, empty: unknown) =>
  z.preprocess((value) => value ?? empty, schema);
const text = orEmpty(z.string('must be text. Put it in quotes'), '');
const list = <Item extends z.ZodType>(item: Item) => orEmpty(z.array(item, 'must be a list'), []);
const map = <Value extends z.ZodType>(value: Value) => orEmpty(z.record(z.string(), value, 'must be a mapping'), {});
const fields = <Shape extends z.ZodRawShape>(shape: Shape) => orEmpty(z.object(shape, 'must be a mapping'), {});
/** kubectl reads YAML 1.1, which has more words for these. */
const flag = orEmpty(
  z.union([z.boolean(), z.stringbool({ truthy: ['y', 'yes', 'on'], falsy: ['n', 'no', 'off'] })], {
    error: 'must be true or false, without quotes',
  }),
  false,
);
const data = text
  .transform((value) => value.replace(/[\r\n]/g, ''))
  .pipe(z.base64('must be base64'))
  .transform((value) => Buffer.from(value, 'base64').toString());

const clusterSchema = fields({
  server: text,
  'tls-server-name': text,
  'insecure-skip-tls-verify': flag,
  'certificate-authority': text,
  'certificate-authority-data': data,
  'proxy-url': text,
  'disable-compression': flag,
  extensions: list(fields({ name: text, extension: z.unknown().optional() })),
});

const execSchema = fields({
  apiVersion: text,
  command: text,
  args: list(text),
  env: list(fields({ name: text, value: text })),
  installHint: text,
  provideClusterInfo: flag,
  interactiveMode: text,
});

const userSchema = fields({
  'client-certificate': text,
  'client-certificate-data': data,
  'client-key': text,
  'client-key-data': data,
  token: text,
  tokenFile: text,
  username: text,
  password: text,
  as: text,
  'as-uid': text,
  'as-groups': list(text),
  'as-user-extra': map(list(text)),
  'auth-provider': fields({ name: text, config: map(text) }).nullish(),
  exec: execSchema.nullish(),
});

const fileSchema = fields({
  apiVersion: text.refine((value) => ['', 'v1'].includes(value), 'must be v1'),
  kind: text.refine((value) => ['', 'Config'].includes(value), 'must be Config'),
  'current-context': text,
  clusters: list(fields({ name: text, cluster: clusterSchema })),
  users: list(fields({ name: text, user: userSchema })),
  contexts: list(fields({ name: text, context: fields({ cluster: text, user: text, namespace: text }) })),
});

/** In both, paths are absolute and the `-data` fields are decoded. */
export type ClusterEntry = z.output<typeof clusterSchema> & { name: string };
export type UserEntry = z.output<typeof userSchema> & { name: string; file: string };
export type Exec = z.output<typeof execSchema>;

export interface ContextEntry {
  name: string;
  cluster: string;
  user: string;
  namespace: string;
}

export interface Kubeconfig {
  currentContext: string;
  clusters: ClusterEntry[];
  users: UserEntry[];
  contexts: ContextEntry[];
}

export const clusterEntry = (name: string, given: object): ClusterEntry => ({ name, ...clusterSchema.parse(given) });
export const userEntry = (name: string, given: object): UserEntry => ({ name, file: '', ...userSchema.parse(given) });

const broken = (where: string, what: string): Error =>
  new Error(`kubeconfig ${where}: ${what}. Mend the file, or choose another with KUBECONFIG or --kubeconfig.`);

/** As in kubectl, only the first document counts, and the last of two equal keys. */
export function documentOf(path: string, source: string): Document | undefined {
  const lineCounter = new LineCounter();
  const options = { lineCounter, merge: true, uniqueKeys: false, logLevel: 'silent' } as const;
  const [document] = parseAllDocuments(source.replace(/\r\n?/g, '\n'), options);
  const [error] = document?.errors ?? [];
  if (!error) return document;
  const what = error.code === 'TAB_AS_INDENT' ? 'indent with spaces, not tabs' : 'this is not valid YAML';
  throw broken(`${path}:${lineCounter.linePos(error.pos[0]).line}`, what);
}

export function parseKubeconfig(path: string, source: string): Kubeconfig {
  const { data: file, error } = fileSchema.safeParse(valueOf(path, documentOf(path, source)));
  if (error) {
    const [issue] = error.issues;
    throw broken(path, `${issue?.path.join('.') || 'the file'} ${issue?.message}`);
  }
  for (const kind of ['clusters', 'users', 'contexts'] as const) {
    const twice = file[kind].map(({ name }) => name).find((name, index, names) => names.indexOf(name) < index);
    if (twice !== undefined) throw broken(path, `two ${kind} are named ${twice}`);
  }

  const beside = (name: string): string => name && resolve(dirname(path), name);
  return {
    currentContext: file['current-context'],
    contexts: file.contexts.map(({ name, context }) => ({ name, ...context })),
    clusters: file.clusters.map(({ name, cluster }) => ({
      name,
      ...cluster,
      'certificate-authority': beside(cluster['certificate-authority']),
    })),
    users: file.users.map(({ name, user: { exec, ...user } }) => ({
      name,
      file: path,
      ...user,
      'client-certificate': beside(user['client-certificate']),
      'client-key': beside(user['client-key']),
      tokenFile: beside(user.tokenFile),
      // A bare name is for PATH to find.
      exec: exec?.command.includes(sep) ? { ...exec, command: beside(exec.command) } : exec,
    })),
  };
}

function valueOf(path: string, document: Document | undefined): unknown {
  try {
    return document?.toJS({ maxAliasCount: 10_000 });
  } catch {
    throw broken(path, 'an alias or a merge key cannot be resolved. Put quotes around a value that begins with *');
  }
}
