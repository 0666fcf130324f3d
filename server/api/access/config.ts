import { z } from 'zod';
import { durationValue } from '../../../common/config/config-values.ts';
import { tokenDigest } from '../../../common/network/bearer-token.ts';
import { DAY } from '../../../common/time/duration.ts';
import { ROLES } from '../../../openapi/manager-api/access.ts';

const role = z.enum(ROLES);

const apiToken = z
  .strictObject({
    name: z.string().min(1),
    role,
    token: z.string().optional(),
    token_sha256: z
      .string()
      .regex(/^[\da-f]{64}$/i, 'expected 64 hex digits')
      .optional(),
  })
  .refine(
    ({ token, token_sha256 }) => (token === undefined) !== (token_sha256 === undefined),
    'give either token or token_sha256',
  )
  .refine(
    ({ token }) => token === undefined || /^[!-~]{16,}$/.test(token),
    'a token has at least 16 ASCII characters and no spaces; scyllamgr_auth_token_gen makes one',
  )
  .transform(({ name, role, token = '', token_sha256 }) => ({
    name,
    role,
    digest: token_sha256 ? Buffer.from(token_sha256, 'hex') : tokenDigest(token),
  }))
  .refine(({ digest }) => !digest.equals(tokenDigest('')), 'this is the digest of an empty token');

/** The server's `access` section. */
export const accessConfig = z
  .strictObject({
    tokens: z.array(apiToken).default([]),
    certificates: z.array(z.strictObject({ common_name: z.string().min(1), role })).default([]),
    allowed_hosts: z
      .array(
        z
          .string()
          .toLowerCase()
          .regex(/^[\w.-]+$/, 'expected a host name, without scheme or port'),
      )
      .default([]),
    audit_retention: durationValue
      .refine((ms) => ms >= DAY && ms <= 3650 * DAY, 'must be from 1d to 3650d')
      .prefault('365d'),
  })
  .refine(
    ({ tokens }) =>
      new Set(tokens.map(({ digest }) => digest.toString('hex'))).size === tokens.length,
    {
      path: ['tokens'],
      error: 'two entries have the same token',
      when: ({ issues }) => issues.length === 0,
    },
  )
  .prefault({});

export type AccessConfig = z.output<typeof accessConfig>;
