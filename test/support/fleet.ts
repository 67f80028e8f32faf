import { startBuilder, type BuilderOptions } from './builder.ts';
import { newAuthority } from './certificates.ts';
import { startRegistry, type Registry } from './registry.ts';
import { startRouter, type RouterOptions } from './router.ts';

export interface FleetOptions {
  /** Named b0, b1 and so on. */
  builders?: number;
  /** The mirror of Docker Hub. A new one by default. */
  registry?: Registry;
  builder?: BuilderOptions;
  router?: Partial<RouterOptions>;
}

/** A registry, builders that pull `busybox` from it, and a router in front, with mTLS on both legs. */
export async function startFleet({
  builders: count = 1,
  registry: mirror,
  builder = {},
  router = {},
}: FleetOptions = {}) {
  const [registry, authority, builderAuthority] = await Promise.all([
    mirror ?? startRegistry(),
    newAuthority('clients'),
    newAuthority('builders'),
  ]);
  const registries = [registry, ...(builder.registries ?? [])];
  /** One more like the others, which no router knows yet. */
  const newBuilder = (name: string, options?: BuilderOptions) =>
    startBuilder({ name, authority: builderAuthority, ...builder, registries, ...options });
  const builders = await Promise.all(Array.from({ length: count }, (_, index) => newBuilder(`b${index}`)));
  /** One more in front of the same builders, for the same clients. */
  const newRouter = (options?: Partial<RouterOptions>) =>
    startRouter({ builders, authority, builderAuthority, ...router, ...options });

  return { registry, builders, router: await newRouter(), authority, builderAuthority, newBuilder, newRouter };
}
