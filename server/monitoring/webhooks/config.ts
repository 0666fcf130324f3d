import { z } from 'zod';
import { textValue } from '../../../common/config/config-values.ts';
import { EVENT_TYPES } from './event.ts';

const webhook = z.strictObject({
  /** Stands for it in the store, logs and metrics, since its URL may be a secret. */
  name: textValue.pipe(z.string().regex(/^[\w.-]+$/, 'use letters, digits, ".", "_" and "-"')),
  url: z.url({ protocol: /^https?$/, error: 'must be an http:// or https:// URL' }),
  format: z.enum(['json', 'slack']).default('json'),
  secret: textValue.default(''),
  events: z
    .array(z.enum(EVENT_TYPES))
    .min(1)
    .default([...EVENT_TYPES]),
});
export type Webhook = z.output<typeof webhook>;

export const webhooksConfig = z
  .array(webhook)
  .refine(
    (webhooks) => new Set(webhooks.map(({ name }) => name)).size === webhooks.length,
    'each needs a name of its own',
  )
  .default([]);
