import { z } from 'zod';

/** The same in a pool and in a standalone router's file. */
export const routingSchema = z.strictObject({
  announce: z.boolean().default(true).describe("Show one `[pool]` line in each build's own output."),
});

export type Routing = z.output<typeof routingSchema>;
