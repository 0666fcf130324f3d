import { EMPTY_SELECTION } from '../../common/text/empty-selection.ts';
import { printWarnings } from '../terminal.ts';
import { file, list, text, toggle } from './flag-types.ts';
import { required } from './flag.ts';

/** Accepted by every command. */
export const globalFlags = {
  'api-url': text('url', "the server's API; by default that of the server on this machine", {
    env: 'SCYLLA_MANAGER_API_URL',
  }),
  'api-token': text('token', 'token for the API; the variable keeps it out of the process list', {
    env: 'SCYLLA_MANAGER_API_TOKEN',
  }),
  'api-ca-file': file("CA to check the server's certificate with; without one it is not checked", {
    env: 'SCYLLA_MANAGER_API_CA_FILE',
  }),
  'api-cert-file': file('client certificate for the API', { env: 'SCYLLA_MANAGER_API_CERT_FILE' }),
  'api-key-file': file('key of the client certificate', { env: 'SCYLLA_MANAGER_API_KEY_FILE' }),
  help: toggle('show this help', { short: 'h' }),
};

const cluster = text('name', "the cluster's name or ID", {
  short: 'c',
  env: 'SCYLLA_MANAGER_CLUSTER',
  completions: 'clusters',
});

export const clusterFlag = { cluster: required(cluster) };

export const optionalClusterFlag = {
  cluster: { ...cluster, help: `${cluster.help} (default: all clusters)` },
};

export const jsonFlag = { json: toggle('print JSON') };

export const waitFlag = {
  wait: toggle('show progress until the task ends, retries included; exit 1 unless it is DONE'),
};

export const keyspaceFlag = {
  keyspace: list("glob patterns of keyspaces or tables, such as 'shop,!shop.tmp_*'", {
    short: 'K',
  }),
};

export const dcFlag = { dc: list("glob patterns of datacenters, such as 'eu-*,!eu-test'") };

export const locationFlag = {
  location: list(
    '[dc:]provider:bucket[/prefix], where the provider is s3, gcs, azure or localstorage',
    { short: 'L' },
  ),
};

export const methodFlag = {
  method: text(
    'method',
    'who moves the data: rclone (the agent), native (ScyllaDB) or auto (default: rclone)',
    { completions: ['rclone', 'native', 'auto'] },
  ),
};

/** An empty list reaches the server as no list, so only sctool can tell. */
export function warnOfEmptySelection({ keyspace }: Readonly<Record<string, unknown>>): void {
  if (Array.isArray(keyspace) && keyspace.length === 0) printWarnings([EMPTY_SELECTION]);
}
