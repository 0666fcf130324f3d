import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Keyspace } from '../model/schema.ts';
import { loadSSTables, SCOPES } from '../storage/load.ts';
import {
  endpointOf,
  startBackup,
  startRestore,
  type TransferRequest,
} from '../storage/native-transfer.ts';
import { badRequest, HttpError, runtimeError, type Call, type Route } from './route.ts';

const TRANSFER_PARAMETERS = ['endpoint', 'bucket', 'prefix', 'keyspace', 'table'];

export const loadRoutes: Route[] = [
  {
    route: 'POST /storage_service/sstables/{keyspace}',
    required: ['cf'],
    optional: ['load_and_stream', 'primary_replica_only'],
    later: { scope: '2025.2', skip_cleanup: '2025.2', skip_reshape: '2025.2' },
    async handle(call) {
      const keyspace = call.keyspace();
      const [scope, streamAsked] = [scopeOf(call), call.flag('load_and_stream')];
      if (scope !== 'all' && !streamAsked) {
        throw badRequest('scope takes no effect without load-and-stream');
      }
      const streamed = streamAsked || keyspace.initialTablets !== undefined;
      await load(call, keyspace, streamed).catch((error: Error) => {
        throw new HttpError(500, `Failed to load new sstables: ${error.message}`);
      });
    },
  },
  {
    route: 'POST /storage_service/backup',
    since: '2025.1',
    required: TRANSFER_PARAMETERS,
    optional: ['snapshot'],
    later: { move_files: '2025.2' },
    handle(call) {
      const tag = call.text('snapshot');
      if (tag === '') throw badRequest('The snapshot name must be specified');
      return startBackup(transferOf(call), tag, call.flag('move_files')).id;
    },
  },
  {
    route: 'POST /storage_service/restore',
    since: '2025.1',
    required: TRANSFER_PARAMETERS,
    optional: ['scope'],
    later: { primary_replica_only: '2025.4' },
    handle: (call) => startRestore(transferOf(call), tocNamesOf(call), targetsOf(call)).id,
  },
];

async function load(call: Call, keyspace: Keyspace, streamed: boolean): Promise<void> {
  const { state, node } = call;
  const { loadingShards } = node.memory;
  const shard = crc32(call.text('cf')) % node.shards;
  if (loadingShards.has(shard)) throw runtimeError('Already loading SSTables. Try again later');
  loadingShards.add(shard);

  // ScyllaDB throws these before it arranges to clear the flag, which stays set until a restart.
  const [skipCleanup, skipReshape] = [call.flag('skip_cleanup'), call.flag('skip_reshape')];
  if (streamed && (skipCleanup || skipReshape)) {
    const step = skipCleanup ? 'cleanup' : 'reshape';
    throw runtimeError(`Skipping ${step} is not possible when doing load-and-stream`);
  }

  try {
    const table = call.table(keyspace, call.text('cf'));
    const directory = join(node.store(table).directory, 'upload');
    await loadSSTables(
      {
        state,
        node,
        table,
        directory,
        source: 'upload',
        streamed,
        skipCleanup,
        ...targetsOf(call),
      },
      node.stopping,
    );
  } finally {
    loadingShards.delete(shard);
  }
}

function scopeOf({ parameters: { scope = 'all' } }: Call): string {
  if (!Object.hasOwn(SCOPES, scope)) throw badRequest('invalid scope parameter value');
  return scope;
}

function targetsOf(call: Call): { scope: string; primaryReplicaOnly: boolean } {
  return { scope: scopeOf(call), primaryReplicaOnly: call.flag('primary_replica_only') };
}

function transferOf(call: Call): TransferRequest {
  const { state, node } = call;
  const [endpoint, prefix] = [call.text('endpoint'), call.text('prefix')];
  const store = state.settings.objectStores.find(
    (each) => endpointOf(each, node.release)[0] === endpoint,
  );
  if (!store) throw new HttpError(500, `std::invalid_argument (endpoint ${endpoint} not found)`);
  if (prefix.startsWith('/')) call.violation('has a prefix that starts with a slash');
  const table = call.table(call.keyspace(), call.text('table'));
  return { state, node, table, store, bucket: call.text('bucket'), prefix };
}

function tocNamesOf({ body }: Call): string[] {
  try {
    return (JSON.parse(body) as unknown[]).map(String);
  } catch {
    throw badRequest('malformatted sstables in body');
  }
}
