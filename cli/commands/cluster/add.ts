import { conflict } from '../../../common/errors.ts';
import { jsonFlag } from '../../flags/common-flags.ts';
import { toggle, uuid } from '../../flags/flag-types.ts';
import { required } from '../../flags/flag.ts';
import { defineCommand } from '../../parse/command.ts';
import { renderNextSteps } from '../../render/clusters.ts';
import { print, printJson, printToStderr, printWarnings } from '../../terminal.ts';
import { DEFAULT_AGENT_PORT, settingFlags, withSettings } from './settings.ts';

export const add = defineCommand({
  name: 'add',
  summary: 'Add a cluster',
  description: [
    'Every node needs a running agent. The cluster gets health checks and a weekly repair. Its ID is printed.',
  ],
  examples: [
    'cluster add --host 10.0.0.1 --name prod --auth-token "$TOKEN"',
    'cluster add --host 10.0.1.1 --name staging --auth-token "$TOKEN" -u manager -p "$PASSWORD" --without-repair',
  ],
  flags: {
    ...settingFlags,
    host: required(settingFlags.host),
    id: uuid('the ID to give it, such as the one that its earlier backups carry', { short: 'i' }),
    'without-repair': toggle('do not schedule the weekly repair'),
    ...jsonFlag,
  },
  async run({ api, flags }) {
    const { host, id: wantedId, port } = flags;
    const cluster = withSettings(
      { host, id: wantedId, without_repair: flags['without-repair'] },
      { ...flags, port: port === DEFAULT_AGENT_PORT ? undefined : port },
    );
    // The server would take a known ID as an update, and overwrite that cluster.
    if (wantedId && (await api.clusters()).some((known) => known.id === wantedId)) {
      throw conflict(`cluster ${wantedId} already exists; change it with "sctool cluster update"`);
    }
    const id = await api.addCluster(cluster);
    if (!cluster.auth_token) {
      printWarnings([
        'The agents accept commands from anyone. Set auth_token in their config, then run "sctool cluster update --auth-token".',
      ]);
    }
    if (flags.json) return printJson({ id });
    print(`${id}\n`);
    printToStderr(renderNextSteps(id, flags.name));
  },
});
