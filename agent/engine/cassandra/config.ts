import { z } from 'zod';
import { textValue } from '../../../common/config/config-values.ts';

export const cassandraConfig = z.strictObject({
  jolokia_url: z
    .url({ protocol: /^https?$/, error: 'must be a URL such as http://127.0.0.1:8778/jolokia/' })
    // The URL appears in errors and logs.
    .refine(
      (url) => !url.includes('@'),
      'must hold no login; use jolokia_user and jolokia_password',
    )
    .default('http://127.0.0.1:8778/jolokia/'),
  jolokia_user: textValue.optional(),
  jolokia_password: textValue.default(''),
  /** Outside the data directories: at start Cassandra inspects every SSTable under them. */
  staging_dir: z.string().optional(),
  /** Where CQL is served over TLS, which JMX does not tell. */
  cql_tls_port: z.int().min(1).max(65535).optional(),
});
export type CassandraConfig = z.output<typeof cassandraConfig>;
