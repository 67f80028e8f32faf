import { z } from 'zod';
import { clientDefinition } from '../api/client.ts';
import { report } from '../api/faults.ts';
import { poolDefinition } from '../api/pool.ts';
import { routeDefinition } from '../api/route.ts';
import { routerFileSchema } from '../api/router-file.ts';
import { apiVersion, dnsLabel, dnsName, group, type AdmissionRule, type ResourceDefinition } from '../api/schema.ts';
import { parseYamlDocuments, readTextFile } from '../api/yaml-file.ts';
import { print, printData, type Format } from './output.ts';

const definitions = [poolDefinition, clientDefinition, routeDefinition];

interface Head {
  apiVersion?: unknown;
  kind?: unknown;
  metadata?: { name?: unknown };
  items?: unknown;
}

/** Checks every file, so that one run shows all that is wrong. */
export async function validate(files: string[], { output }: { output?: Format }): Promise<void> {
  const [documents, faults]: [Head[], string[]] = [[], []];
  for (const file of files) {
    try {
      const found = (parseYamlDocuments(file, await readTextFile(file), schemaFor) as Head[]).flatMap(itemsOf);
      if (found.every(isForeign)) throw new Error(`${file} holds no resource of ${group}, and is not a router's file`);
      if (!output) for (const document of found) print(`${file}:`, verdictOn(document));
      documents.push(...found.filter((document) => !isForeign(document)));
    } catch (error) {
      faults.push((error as Error).message);
    }
  }
  if (faults.length > 0) throw new Error(faults.join('\n'));
  if (output)
    printData(documents.length === 1 ? documents[0] : { apiVersion: 'v1', kind: 'List', items: documents }, output);
}

const isList = (head: Head): head is Head & { items: Head[] } => head.kind === 'List' && Array.isArray(head.items);
const itemsOf = (head: Head): Head[] => (isList(head) ? head.items : [head]);

/** A slip in the kind or in the group alone does not make one of ours foreign, and so unchecked. */
const isForeign = ({ apiVersion, kind }: Head): boolean =>
  typeof apiVersion === 'string' &&
  typeof kind === 'string' &&
  !apiVersion.startsWith(group) &&
  !/^buildkit/i.test(kind);

function verdictOn(head: Head): string {
  if (typeof head.kind !== 'string') return "a valid router's file";
  const name = typeof head.metadata?.name === 'string' ? ` ${head.metadata.name}` : '';
  return `${head.kind}${name} ${isForeign(head) ? 'is not ours, and was not checked' : 'is valid'}`;
}

function schemaFor(value: unknown): z.ZodType {
  const head = Object(value) as Head;
  if (isList(head)) return z.looseObject({ items: z.tuple(head.items.map(schemaFor) as [z.ZodType]) });
  if (isForeign(head)) return z.unknown();
  if (!['apiVersion', 'kind', 'metadata', 'spec'].some((key) => key in head)) return routerFileSchema;
  const definition = definitions.find(({ kind }) => kind === head.kind);
  return definition ? resourceSchema(definition) : z.object({ kind: z.enum(definitions.map(({ kind }) => kind)) });
}

function resourceSchema({ kind, schema, faultsOf }: ResourceDefinition): z.ZodType {
  const { spec } = (schema as z.ZodObject<{ spec: z.ZodType }>).shape;
  const metadata = z.looseObject({ name: nameSchema(schema), namespace: dnsLabel.optional() });
  return z
    .strictObject({
      apiVersion: z.literal(apiVersion),
      kind: z.literal(kind),
      metadata,
      spec,
      status: z.unknown().optional(),
    })
    .superRefine((resource, context) => report(faultsOf?.(resource as never) ?? [], context));
}

/** A CRD cannot describe `metadata`, so the limits on a name exist only as CEL rules, of these two forms. */
function nameSchema(schema: z.ZodType): z.ZodType {
  const rules = (schema.meta()?.['x-kubernetes-validations'] ?? []) as AdmissionRule[];
  return rules.reduce((name, { rule, message }) => {
    const [, pattern, max] = /^self\.metadata\.name\.(?:matches\('(.*)'\)|size\(\) <= (\d+))$/.exec(rule) ?? [];
    const what = message.replace('metadata.name ', '');
    if (pattern !== undefined) return name.regex(new RegExp(pattern), what);
    return max === undefined ? name : name.max(Number(max), what);
  }, dnsName);
}
