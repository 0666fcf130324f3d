import { invalid } from '../../../common/errors.ts';
import { clusterFlag } from '../../flags/common-flags.ts';
import { toggle } from '../../flags/flag-types.ts';
import { defineCommand } from '../../parse/command.ts';
import { settingFlags, withSettings } from './settings.ts';

export const update = defineCommand({
  name: 'update',
  summary: "Change a cluster's name, labels, address or credentials",
  description: ['Only the flags given change.'],
  examples: [
    'cluster update -c prod -u manager -p "$PASSWORD"',
    'cluster update -c prod --label env=prod,owner-',
  ],
  flags: {
    ...clusterFlag,
    ...settingFlags,
    'delete-cql-credentials': toggle('forget the CQL user and password'),
    'delete-alternator-credentials': toggle('forget the Alternator keys'),
    'delete-ssl-user-cert': toggle('forget the client certificate and its key'),
  },
  async run({ api, flags }) {
    const cluster = api.cluster(flags.cluster);
    const stored = await cluster.read();
    const changed = withSettings({ ...stored, labels: stored.labels ?? {} }, flags);
    const secrets = {
      cql_creds: flags['delete-cql-credentials'],
      alternator_creds: flags['delete-alternator-credentials'],
      ssl_user_cert: flags['delete-ssl-user-cert'],
    };
    const deletes = Object.values(secrets).includes(true);
    const changes = Object.keys(settingFlags).some((name) => name in flags);
    if (!deletes && !changes) throw invalid('nothing to do');
    // Without a secret named, this very request deletes the whole cluster.
    if (deletes) await cluster.call('DELETE', '', secrets);
    if (changes) await api.cluster(stored.id).update(changed);
  },
});
