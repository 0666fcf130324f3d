import type { ClusterRequest } from '../../../openapi/manager-api/cluster.ts';
import { file, integer, text, toggle } from '../../flags/flag-types.ts';
import type { FlagValues } from '../../flags/flag.ts';
import { changeLabels, labelFlag } from '../../flags/labels.ts';
import { readUserFile } from '../../flags/user-file.ts';
import { requireBoth } from '../../parse/read-flags.ts';
import { printWarnings } from '../../terminal.ts';

export const DEFAULT_AGENT_PORT = 10001;

/** Each but `label` sets the cluster's key of the same name, with `_` for `-`. */
export const settingFlags = {
  host: text('address', 'address or DNS name of one node, through which the others are found'),
  name: text('name', 'a name to use instead of the ID', { short: 'n' }),
  port: integer(`the agents' port (default: ${DEFAULT_AGENT_PORT})`),
  'auth-token': text('token', "the auth_token in the agents' config"),
  label: labelFlag,
  username: text('name', 'CQL user, for schema backups, restores and health checks', {
    short: 'u',
  }),
  password: text('password', 'CQL password', { short: 'p' }),
  'alternator-access-key-id': text('id', 'Alternator access key ID'),
  'alternator-secret-access-key': text('key', 'Alternator secret access key'),
  'ssl-user-cert-file': file('client certificate for CQL over TLS'),
  'ssl-user-key-file': file('key of that certificate'),
  'force-tls-disabled': toggle('never use TLS for CQL, even where the nodes offer it'),
  'force-non-ssl-session-port': toggle('always use the plain CQL port'),
};

export function withSettings(
  cluster: ClusterRequest,
  flags: FlagValues<typeof settingFlags>,
): ClusterRequest {
  requireBoth(flags, 'username', 'password');
  requireBoth(flags, 'alternator-access-key-id', 'alternator-secret-access-key');
  requireBoth(flags, 'ssl-user-cert-file', 'ssl-user-key-file');
  if (flags['force-tls-disabled']) {
    printWarnings(['TLS is explicitly disabled on cluster sessions (--force-tls-disabled).']);
  }
  if (flags['force-non-ssl-session-port']) {
    printWarnings([
      'Cluster session is going to always use non SSL port (--force-non-ssl-session-port).',
    ]);
  }
  const typed = Object.entries(flags)
    .filter(([name]) => name in settingFlags && name !== 'label')
    .map(([name, value]) => [name.replaceAll('-', '_'), value] as const);
  return {
    ...cluster,
    ...Object.fromEntries(typed),
    labels: changeLabels(cluster.labels, flags.label),
    ssl_user_cert_file: inBase64(flags['ssl-user-cert-file']),
    ssl_user_key_file: inBase64(flags['ssl-user-key-file']),
  };
}

function inBase64(path: string | undefined): string | undefined {
  return path && Buffer.from(readUserFile(path)).toString('base64');
}
