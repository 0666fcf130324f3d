import { z } from 'zod';
import { durationValue, withoutEffect } from '../../../common/config/config-values.ts';

const limit = durationValue.refine((ms) => ms >= 0, 'must not be negative');

/** ScyllaDB Manager's keys for its own database. With no host, the state is in a file instead. */
export const databaseConfigKeys = {
  database: z
    .strictObject({
      hosts: z.array(z.string().min(1)).default([]),
      port: z.int().min(1).max(65535).default(9042),
      user: z.string().default(''),
      password: z.string().default(''),
      local_dc: z.string().default(''),
      ssl: z.boolean().default(false),
      keyspace: z
        .string()
        .regex(/^\w{1,48}$/, 'must be up to 48 letters, digits and underscores')
        .default('scylla_manager'),
      replication_factor: z.int().min(1).default(1),
      timeout: limit.prefault('5s'),
      migrate_timeout: limit.prefault('30s'),
      migrate_max_wait_schema_agreement: limit.prefault('5m'),
      ...withoutEffect('token_aware migrate_dir'),
    })
    .prefault({}),
  ssl: z
    .strictObject({
      cert_file: z.string().default(''),
      validate: z.boolean().default(true),
      user_cert_file: z.string().default(''),
      user_key_file: z.string().default(''),
    })
    .prefault({}),
};

export type DatabaseConfig = z.output<z.ZodObject<typeof databaseConfigKeys>>;
