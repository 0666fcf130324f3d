import { existsSync } from 'node:fs';
import { conflict, invalid } from '../common/errors.ts';
import { createLogger } from '../common/service/logger.ts';
import { systemClock } from '../common/time/clock.ts';
import { hasClusters } from './cluster/cluster-records.ts';
import type { ServerConfig } from './config.ts';
import { Election, OWN_NAME, steadyClock } from './leadership/election.ts';
import type { Term } from './leadership/term.ts';
import { openCqlState } from './store/cql/cql-state.ts';
import { moveRecords, reclaimRecords, type Place } from './store/move-records.ts';
import type { SharedState } from './store/shared-state.ts';
import { SqliteStore, stateFilePath } from './store/sqlite/sqlite-store.ts';

export interface MoveOptions {
  to: 'database' | 'file';
  reclaim?: boolean;
}

/** Carries out `scylla-manager move-state`, and gives the text to print. */
export async function moveState(
  config: ServerConfig,
  { to, reclaim }: MoveOptions,
): Promise<string> {
  const next =
    to === 'file'
      ? 'Remove database.hosts from the config file, and start one server.'
      : 'Give every server the same key file, and start them.';
  if (reclaim) {
    await (to === 'file' ? withFile : withKeyspace)(config, reclaimRecords);
    return `The state is as it was when it was moved away. ${next}`;
  }
  if (config.database.hosts.length === 0)
    throw invalid('database.hosts is missing from the config file; it says where the keyspace is');
  if (to === 'database' && !existsSync(stateFilePath(config)))
    throw invalid(`there is no state file ${stateFilePath(config)}; check data_dir`);

  return withFile(config, (file) =>
    withKeyspace(config, async (keyspace) => {
      const [source, target] = to === 'file' ? [keyspace, file] : [file, keyspace];
      const count = await moveRecords(source, target, { clock: systemClock, isInUse: hasClusters });
      return `Moved ${count} records from ${source.name} to ${target.name}. ${next}`;
    }),
  );
}

async function withFile<Result>(
  config: ServerConfig,
  work: (place: Place) => Promise<Result>,
): Promise<Result> {
  const path = stateFilePath(config);
  const store = new SqliteStore(path, systemClock);
  return work({ store, name: `the file ${path}` }).finally(() => store.close());
}

async function withKeyspace<Result>(
  config: ServerConfig,
  work: (place: Place) => Promise<Result>,
): Promise<Result> {
  const state = await openCqlState(config, systemClock, createLogger(config.logger));
  let term: Term | undefined;
  try {
    term = await takeIdleLease(state, config.high_availability.lease);
    const store = await state.takeOver(term);
    return await work({ store, name: `the keyspace ${config.database.keyspace}` });
  } finally {
    await term?.resign();
    await state.close();
  }
}

/** Waits out the lease of a server that has died, and refuses if one is alive. */
async function takeIdleLease(state: SharedState, leaseMs: number): Promise<Term> {
  const election = new Election(state, steadyClock);
  const holder = await election.findLiveHolder();
  const term = holder ? undefined : await election.stand({ name: OWN_NAME, leaseMs });
  if (term) return term;
  throw conflict(`${holder?.name ?? 'a server'} is using the keyspace; stop every server first`);
}
