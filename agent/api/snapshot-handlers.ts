import { isSnapshotTag } from '../../common/backup-format/snapshot-tag.ts';
import { KeyedMutex } from '../../common/concurrency.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable } from '../../common/tables/table-name.ts';
import {
  deleteSnapshot,
  listOtherSnapshots,
  listSnapshotTags,
  takeSnapshot,
} from '../../openapi/node-api/node.ts';
import type { Engine } from '../engine/engine.ts';
import { findSnapshots } from '../engine/snapshot-directories.ts';
import { handleCall, handleJob, type Handler } from '../jobs/handler.ts';

export function snapshotHandlers(engine: Engine): Handler[] {
  // A deletion waits for a snapshot that is still being taken, or parts of it would stay behind.
  const turns = new KeyedMutex();
  return [
    handleJob(takeSnapshot, ({ tag, tables }, { signal }) =>
      turns.run(tag, async () => {
        // An earlier attempt may have got half way, and the node refuses a tag that any table has.
        await engine.deleteSnapshot(tag);
        const began = new Date().toISOString();
        for (const [keyspace, group] of groupBy(tables, (table) => table.keyspace)) {
          signal.throwIfAborted();
          await engine.takeSnapshot(
            tag,
            keyspace,
            group.map(({ table }) => table),
          );
        }
        return { began, ended: new Date().toISOString() };
      }),
    ),
    handleCall(deleteSnapshot, async ({ tag }) => {
      await turns.run(tag, () => engine.deleteSnapshot(tag));
      return {};
    }),
    handleCall(listOtherSnapshots, async ({ tables }) => {
      const names = new Set(tables.map(formatTable));
      const snapshots = await findSnapshots((await engine.describe()).dataDirectories);
      const tags = snapshots.filter((one) => names.has(formatTable(one))).map(({ tag }) => tag);
      return [...new Set(tags)].filter((tag) => !isSnapshotTag(tag)).sort();
    }),

    handleCall(listSnapshotTags, async () => {
      const snapshots = await findSnapshots((await engine.describe()).dataDirectories);
      return [...new Set(snapshots.map(({ tag }) => tag))].filter(isSnapshotTag).sort();
    }),
  ];
}
