import { existsSync } from 'node:fs';
import type { Logger } from '../../common/service/logger.ts';
import { hasClusters } from '../cluster/cluster-records.ts';
import type { ServerConfig } from '../config.ts';
import { refuseMovedState } from '../store/move-records.ts';
import type { ServerKey } from '../store/server-key.ts';
import { stateFilePath } from '../store/sqlite/sqlite-store.ts';
import type { Store } from '../store/store.ts';

/** Finds at a server's start what would otherwise show only when it is called on to lead. */
export async function checkSharedState(
  store: Store,
  config: ServerConfig,
  { key, log }: { key: ServerKey; log: Logger },
): Promise<void> {
  await refuseMovedState(store);
  if (config.key_file === '') {
    log.warn(
      `the secrets in the database can be read only with ${key.path}; keep that file beyond this machine or container, and name it as key_file on every server`,
    );
  }
  const file = stateFilePath(config);
  if (existsSync(file) && !(await hasClusters(store))) {
    log.warn(
      `${file} is not used while database.hosts is set; to keep its clusters and tasks, stop the server and run "scylla-manager move-state --to database"`,
    );
  }
}
