import { parse, stringify, TomlError } from 'smol-toml';
import { z } from 'zod';
import { dnsName, keyedBy } from './schema.ts';

const host = '([a-zA-Z0-9.-]+|\\[[0-9a-fA-F:]+\\])(:[0-9]{1,5})?';

const registry = z.strictObject({
  host: z
    .string()
    .max(260)
    .regex(new RegExp(`^${host}$`), 'must be a host with an optional port, and no scheme')
    .describe('The registry as images name it, such as `docker.io` or `registry.example.com:5000`.'),
  mirrors: z
    .array(
      z
        .string()
        .max(512)
        .regex(new RegExp(`^${host}(/[^\\s]*)?$`), 'must be a host with an optional port and path, and no scheme'),
    )
    .max(16)
    .optional()
    .describe(
      'Tried in order before the host. A mirror that needs `caSecret` or `plainHttp` gets an entry of its own.',
    ),
  caSecret: dnsName.optional().describe("A Secret whose `ca.crt` signed this host's certificate."),
  plainHttp: z.boolean().optional().describe('Talk to this host without TLS.'),
});

function whyNotExtraConfig(toml: string): string | undefined {
  try {
    // buildkitd reads keys without regard to case.
    const reserved = Object.keys(parse(toml)).find((key) => ['grpc', 'root'].includes(key.toLowerCase()));
    return reserved && `may not set ${reserved}, which the pool depends on; remove it`;
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    return `${error.message.split('\n')[0]}; correct line ${error.line}, column ${error.column}`;
  }
}

/** An `extraConfig` without the keys by which builds get entitlements or devices. */
export function withoutRights(toml: string): string {
  const all = Object.entries(parse(toml));
  const harmless = all.filter(([key]) => !['insecure-entitlements', 'cdi'].includes(key.toLowerCase()));
  return harmless.length === all.length ? toml : stringify(Object.fromEntries(harmless));
}

export const buildkitdSchema = z.strictObject({
  maxParallelism: z.int().min(1).max(1024).default(8).describe('How many build steps one builder runs at once.'),
  entitlements: z
    .array(z.enum(['network.host', 'security.insecure', 'device']))
    .max(3)
    .default([])
    .describe('What builds may ask for with `--allow`.'),
  registries: z
    .array(registry)
    .max(64)
    .meta(keyedBy('host'))
    .optional()
    .describe('Mirrors, private CAs and plain HTTP, by registry. Logins come from the client.'),
  extraConfig: z
    .string()
    .max(32_768)
    .superRefine((toml, context) => {
      const message = whyNotExtraConfig(toml);
      if (message) context.addIssue({ code: 'custom', message });
    })
    .default('')
    .describe(
      'TOML merged over the generated `buildkitd.toml`: tables merge, anything else replaces. May not set `grpc` or `root`.',
    ),
});
