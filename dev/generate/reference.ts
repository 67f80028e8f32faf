import { apiVersion, type ResourceDefinition } from '../../src/api/schema.ts';
import { openApiSchema, type Schema } from './crd.ts';

const code = (value: unknown) => `\`${typeof value === 'string' && value ? value : JSON.stringify(value)}\``;

function typeOf(schema: Schema): string {
  if (schema.enum) return schema.enum.map(code).join(', ');
  if (schema.items) return `list of ${typeOf(schema.items as Schema)}`;
  if (schema.additionalProperties) return 'map';
  if (!schema.type) return 'any';
  return schema.maximum === undefined ? String(schema.type) : `${schema.minimum} to ${schema.maximum}`;
}

function defaultOf(schema: Schema, required: boolean): string {
  if (required) return 'required';
  return schema.default === undefined || JSON.stringify(schema.default) === '{}' ? '' : code(schema.default);
}

function* fieldsOf(parent: Schema, prefix = ''): Generator<{ path: string; field: Schema; required: boolean }> {
  for (const [name, field] of Object.entries(parent.properties ?? {}) as [string, Schema][]) {
    const path = prefix + name;
    yield { path, field, required: parent.required?.includes(name) ?? false };
    // A group's fields are those of the main group over again.
    if (prefix === 'groups[].') continue;
    yield* field.items ? fieldsOf(field.items as Schema, `${path}[].`) : fieldsOf(field, `${path}.`);
  }
}

const table = (heads: string[], rows: unknown[][]) =>
  [heads, heads.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

function section(definition: ResourceDefinition): string[] {
  const schema = openApiSchema(definition);
  const { spec, status } = schema.properties as Record<string, Schema>;
  return [
    `## ${definition.kind}`,
    String(schema.description),
    `### ${definition.kind} spec`,
    table(
      ['Field', 'Type', 'Default', 'Meaning'],
      [...fieldsOf(spec)].map(({ path, field, required }) => [
        code(path),
        typeOf(field),
        defaultOf(field, required),
        field.description,
      ]),
    ),
    `### ${definition.kind} status`,
    table(
      ['Field', 'Type', 'Meaning'],
      [...fieldsOf(status)].map(({ path, field }) => [code(path), typeOf(field), field.description]),
    ),
  ];
}

export const reference = (definitions: ResourceDefinition[]): string =>
  [
    '<!-- Generated from src/api by `npm run generate`. -->',
    '# API reference',
    `Every resource is namespaced, in ${code(apiVersion)}. Durations are whole hours, minutes and seconds: \`90s\`, \`1h30m\`.`,
    ...definitions.flatMap(section),
  ].join('\n\n');
