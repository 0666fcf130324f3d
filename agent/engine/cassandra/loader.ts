import { randomUUID } from 'node:crypto';
import { mkdir, readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { z } from 'zod';
import { KeyedMutex } from '../../../common/concurrency.ts';
import { failed, messageOf, notFound } from '../../../common/errors.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import type { LoadOutcome } from '../../../openapi/node-api/restore.ts';
import type { Engine, LoadRequest } from '../engine.ts';
import { giveToNode } from '../file-owner.ts';
import type { CassandraConfig } from './config.ts';
import { exec, JmxRefusal, read, type Jolokia } from './jolokia.ts';
import { namingWhatIsMissing } from './keyspaces.ts';
import { loadableFiles } from './loadable-files.ts';
import { STORAGE_SERVICE, tableBean } from './mbeans.ts';
import { syncingNewFiles } from './sync-new-files.ts';

type Loader = Pick<Engine, 'stagingDirectory' | 'load' | 'discardLoad'>;

// In the order of the operation's arguments.
const IMPORT_OPTIONS = {
  resetLevel: true,
  clearRepaired: true,
  verifySSTables: true,
  // Until a cleanup, a node's files hold rows of ranges that it has given up. `adopt` takes them too.
  verifyTokens: false,
  invalidateCaches: true,
  extendedVerify: false,
  copyData: false,
};

export function createLoader(
  jolokia: Jolokia,
  describe: Engine['describe'],
  config: CassandraConfig,
): Loader {
  const turns = new KeyedMutex();

  async function stagingDirectory(): Promise<string> {
    const directory =
      config.staging_dir ??
      join(dirname((await describe()).dataDirectories[0] ?? ''), 'drydock-staging');
    await mkdir(directory, { recursive: true }).catch((error: unknown) => {
      throw failed(
        `cannot make the staging directory (${messageOf(error)}); set cassandra.staging_dir in the agent's config`,
      );
    });
    return directory;
  }

  async function loadsOf(tableId: string): Promise<string> {
    return join(await stagingDirectory(), `.load-${tableId}`);
  }

  async function load(request: LoadRequest, signal: AbortSignal): Promise<LoadOutcome> {
    signal.throwIfAborted();
    const tableDirectories = await requireTable(jolokia, request);
    const [tableDirectory] = tableDirectories;
    const names = await loadableFiles(request.directory, await describe());
    if (names.length === 0) return {};

    const root = await loadsOf(request.tableId);
    try {
      // The last two names pick the target table. The random one keeps us clear of a load that a
      // dead agent left running.
      const steps = [root, randomUUID(), request.keyspace, basename(tableDirectory)];
      let directory = '';
      for (const step of steps) {
        directory = join(directory, step);
        await mkdir(directory, { recursive: true });
        await giveToNode(directory, tableDirectory);
      }
      for (const name of names) {
        await rename(join(request.directory, name), join(directory, name));
        await giveToNode(join(directory, name), tableDirectory);
      }
      const isAdopted =
        request.mode !== 'stream' &&
        (await syncingNewFiles(tableDirectories, () => adopt(jolokia, request, directory)));
      if (!isAdopted) await stream(jolokia, request, directory);
      await requireTable(jolokia, request);
      return request.mode === 'adopt_or_stream' ? { wasStreamed: !isAdopted } : {};
    } finally {
      await rm(root, { recursive: true, force: true });
    }
  }

  return {
    stagingDirectory,
    load: (request, signal) => turns.run('node', () => load(request, signal)),
    discardLoad: ({ tableId }) =>
      turns.run('node', async () => rm(await loadsOf(tableId), { recursive: true, force: true })),
  };
}

/** Gives the table's directories. Cassandra reports a load into a missing table as done. */
async function requireTable(
  jolokia: Jolokia,
  request: LoadRequest,
): Promise<[string, ...string[]]> {
  const [directory, ...others] = await namingWhatIsMissing(
    jolokia,
    { keyspace: request.keyspace, tables: [request.table] },
    jolokia.ask(read(tableBean(request), 'DataPaths'), z.array(z.string())),
  );
  if (directory?.endsWith(`-${request.tableId}`)) return [directory, ...others];
  throw notFound(`table ${formatTable(request)} was dropped and created again`);
}

async function stream(jolokia: Jolokia, request: LoadRequest, directory: string): Promise<void> {
  const sentBefore = await readSentBytes(jolokia);
  await jolokia.run(exec(STORAGE_SERVICE, 'bulkLoad', directory)).catch((error: unknown) => {
    if (!(error instanceof JmxRefusal && error.message.includes('Stream failed'))) throw error;
    throw failed(
      `${error.message}; every replica of ${formatTable(request)} must be up, and the table must have no SAI index; if it has cdc = true, large rows can exceed max_mutation_size, so turn cdc off until it is restored`,
      error,
    );
  });
  // What the node streams to itself counts too.
  if ((await readSentBytes(jolokia)) === sentBefore) {
    throw failed(
      `Cassandra reported a load of ${formatTable(request)} but sent nothing; its log says why it skipped the files`,
    );
  }
}

async function readSentBytes(jolokia: Jolokia): Promise<number | undefined> {
  // The counter comes into being with the node's first stream.
  const counter = 'org.apache.cassandra.metrics:type=Streaming,name=TotalOutgoingBytes';
  const [bytes] = await jolokia.askAll([read(counter, 'Count')], z.number(), 0);
  return bytes;
}

/** False if the node refuses the files and has left all of them, so that they can be streamed. */
async function adopt(jolokia: Jolokia, request: LoadRequest, directory: string): Promise<boolean> {
  const verifyTokens = request.mode === 'adopt_or_stream';
  const flags = Object.values({ ...IMPORT_OPTIONS, verifyTokens });
  const operation = `importNewSSTables(java.util.Set${',boolean'.repeat(flags.length)})`;
  const offered = await readdir(directory);
  const refused = await jolokia.ask(
    exec(tableBean(request), operation, [directory], ...flags),
    z.array(z.string()),
    { blocks: true },
  );
  const left = new Set(await readdir(directory));
  if (refused.length === 0 && ![...left].some((name) => name.endsWith('-Data.db'))) return true;
  // A stream passes over an SSTable that lacks a file.
  if (verifyTokens && offered.every((name) => left.has(name))) return false;
  throw failed(
    `Cassandra did not import the SSTables of ${formatTable(request)}: they may be damaged; its log has the cause`,
  );
}
