import { SECOND } from '../../../common/time/duration.ts';
import type { Query } from '../../api/connection.ts';
import { clusterFlag, keyspaceFlag, locationFlag } from '../../flags/common-flags.ts';
import { toggle } from '../../flags/flag-types.ts';
import type { FlagValues } from '../../flags/flag.ts';
import { printToStderr } from '../../terminal.ts';

const NOTICE_AFTER_MS = 5 * SECOND;

export const optionalLocationFlag = {
  location: {
    ...locationFlag.location,
    help: `${locationFlag.location.help} (default: those of the enabled backup tasks)`,
  },
};

/** The flags that choose among the backups in a bucket. */
export const bucketFlags = {
  ...clusterFlag,
  ...optionalLocationFlag,
  ...keyspaceFlag,
  'all-clusters': toggle('include the backups that other clusters made'),
};

export function bucketQuery(flags: FlagValues<typeof bucketFlags>): Query {
  return {
    locations: flags.location,
    keyspace: flags.keyspace,
    query_cluster_id: flags['all-clusters'] ? undefined : flags.cluster,
  };
}

export async function withNoticeIfSlow<Result>(call: Promise<Result>): Promise<Result> {
  const timer = setTimeout(
    () => printToStderr('NOTICE: this can take a while, as the agents read the bucket\n'),
    NOTICE_AFTER_MS,
  );
  return call.finally(() => clearTimeout(timer));
}
