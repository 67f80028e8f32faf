import { z } from 'zod';
import { group, version, type ResourceDefinition } from '../../src/api/schema.ts';

export type Schema = z.core.JSONSchema.JSONSchema;

/** Rewrites JSON Schema into the structural subset that Kubernetes accepts. */
function structural(schema: Schema): Schema {
  const { properties, additionalProperties, items, anyOf, ...result } = schema;
  delete result.$schema;
  delete result.propertyNames;
  if (result.minimum === Number.MIN_SAFE_INTEGER) delete result.minimum;
  if (result.maximum === Number.MAX_SAFE_INTEGER) delete result.maximum;

  // The only union that Kubernetes has.
  if (anyOf) return { ...result, 'x-kubernetes-int-or-string': true };
  if (items) return { ...result, items: structural(items as Schema) };
  if (result.type !== 'object') return result;
  if (!properties) return { ...result, additionalProperties: structural(additionalProperties as Schema) };
  const fields = Object.entries(properties).map(([name, field]) => [name, structural(field as Schema)]);
  if (fields.length === 0) return { ...result, 'x-kubernetes-preserve-unknown-fields': true };
  return { ...result, properties: Object.fromEntries(fields) };
}

export const openApiSchema = ({ schema }: ResourceDefinition): Schema =>
  structural(z.toJSONSchema(schema, { io: 'input' }));

export function crd(definition: ResourceDefinition): object {
  const { kind, plural, shortNames, columns, scale } = definition;
  const schema = openApiSchema(definition);
  const envelope = { apiVersion: { type: 'string' }, kind: { type: 'string' }, metadata: { type: 'object' } };
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${plural}.${group}` },
    spec: {
      group,
      scope: 'Namespaced',
      names: { kind, listKind: `${kind}List`, plural, singular: kind.toLowerCase(), shortNames },
      versions: [
        {
          name: version,
          served: true,
          storage: true,
          subresources: { status: {}, scale },
          additionalPrinterColumns: columns,
          schema: { openAPIV3Schema: { ...schema, properties: { ...envelope, ...schema.properties } } },
        },
      ],
    },
  };
}
