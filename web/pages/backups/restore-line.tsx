import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { sctoolWords } from '../../../common/text/suggested-command.ts';
import type { ClusterReply } from '../../../openapi/manager-api/cluster.ts';
import { Card } from '../../components/card.tsx';
import { CommandLine } from '../../components/command-line.tsx';
import { Note } from '../../components/note.tsx';
import { formatMoment } from '../../format.ts';
import type { Backup } from './catalogue.ts';

const CONTENTS = {
  'Schema and data': ['--restore-schema', '--restore-tables'],
  'Data only': ['--restore-tables'],
  'Schema only': ['--restore-schema'],
  'Undo a mistake': ['--restore-tables', '--truncate'],
};
type Content = keyof typeof CONTENTS;

export function RestoreLine({
  cluster,
  backup,
  locations,
}: {
  cluster: ClusterReply;
  backup: Backup;
  locations: string;
}): VNode {
  const [content, setContent] = useState<Content>('Schema and data');
  const [dryRun, setDryRun] = useState(true);
  const [picked, pick] = useState('');
  const isUndo = content === 'Undo a mistake';
  const tables = tablesOf(backup);
  const table = tables.includes(picked) ? picked : '';
  // Clusters that share a bucket and a schedule have the same tags, so the source is always named.
  const source = [
    '-L',
    locations,
    '-T',
    backup.snapshot_tag,
    '--source-cluster-id',
    backup.item.cluster_id,
  ];
  return (
    <Card
      title={
        <>
          Restore <span class="muted">the backup of {formatMoment(backup.time)}</span>
        </>
      }
    >
      {backup.state !== 'complete' && (
        <Note
          tone="warn"
          title={`This backup is not known to be complete: its state is "${backup.state}"`}
        >
          {backup.problems?.join('\n')}
        </Note>
      )}
      <div class="row options">
        {(Object.keys(CONTENTS) as Content[]).map((name) => (
          <label class="choice">
            <input
              type="radio"
              name="content"
              checked={name === content}
              onChange={() => setContent(name)}
            />
            {name}
          </label>
        ))}
        <label class="choice">
          <input type="checkbox" checked={dryRun} onChange={() => setDryRun(!dryRun)} />
          Dry run: check and show the plan, change nothing
        </label>
      </div>
      {isUndo && (
        <div class="row options">
          <label>
            Table to put back{' '}
            <select value={table} onChange={(event) => pick(event.currentTarget.value)}>
              <option value="">Choose one</option>
              {tables.map((name) => (
                <option value={name}>{name}</option>
              ))}
            </select>
          </label>
          <span class="detail">
            It is backed up, emptied and made equal to this backup. Stop its writers first.
          </span>
        </div>
      )}
      {(!isUndo || table) && (
        <CommandLine
          words={sctoolWords(
            'restore',
            cluster,
            ...source,
            ...(isUndo ? ['-K', table] : []),
            ...CONTENTS[content],
            dryRun ? '--dry-run' : '--wait',
          )}
        />
      )}
    </Card>
  );
}

/** Those of any backup of its task. The database's own come last. */
function tablesOf({ item }: Backup): string[] {
  const rank = (name: string): number => Number(/^system[._]/.test(name));
  return item.units
    .flatMap(({ keyspace, tables }) => tables.map((table) => `${keyspace}.${table}`))
    .sort((a, b) => rank(a) - rank(b) || a.localeCompare(b));
}
