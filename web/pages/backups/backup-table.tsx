import type { VNode } from 'preact';
import type { BackupState } from '../../../openapi/manager-api/backup.ts';
import { Badge, type Tone } from '../../components/badge.tsx';
import { DataTable } from '../../components/data-table.tsx';
import { When } from '../../components/when.tsx';
import { capitalize, formatAmount } from '../../format.ts';
import type { Backup, Choice } from './catalogue.ts';

const TONES: Record<BackupState, Tone> = {
  complete: 'good',
  unfinished: 'idle',
  damaged: 'bad',
  unknown: 'warn',
};

export function BackupTable({
  backups,
  clusterId,
  chosen,
  onChoose,
}: Choice & { clusterId: string }): VNode {
  return (
    <DataTable
      rows={backups}
      pageSize={7}
      keyOf={({ key }) => key}
      textOf={({ snapshot_tag, task, state }) => `${snapshot_tag} ${task} ${state}`}
      isCurrent={(backup) => backup === chosen}
      columns={[
        {
          title: 'Snapshot',
          cell: (backup) => (
            <label class="choice">
              <input
                type="radio"
                name="backup"
                checked={backup === chosen}
                onChange={() => onChoose(backup.key)}
              />
              <code>{backup.snapshot_tag}</code>
            </label>
          ),
        },
        { title: 'Taken', cell: ({ time }) => <When time={time} /> },
        {
          title: 'Task',
          cell: ({ task, item }) => (
            <div>
              <bdi>{task}</bdi>
              {item.cluster_id !== clusterId && (
                <div class="detail">of cluster {item.cluster_id}</div>
              )}
              {item.safety && <div class="detail">safety backup, taken before it truncated</div>}
              {item.unknown_task && <div class="detail">unknown task: never expires</div>}
            </div>
          ),
        },
        { title: 'State', cell: (backup) => <State backup={backup} /> },
        { title: 'Nodes', kind: 'number', cell: ({ nodes }) => nodes },
        {
          title: 'Size',
          kind: 'number',
          cell: ({ size, nodes }) => (nodes > 0 ? formatAmount(size) : '–'),
        },
      ]}
    />
  );
}

function State({ backup }: { backup: Backup }): VNode {
  const { state, problems = [], kept, kept_for: rules = [], item } = backup;
  const keeping = kept ? [`kept as ${kept}`] : [];
  if (!kept && item.tiered && rules.length > 0) keeping.push(`kept by ${rules.join(', ')}`);
  const keys = backup.encryption_keys;
  const encrypted = keys?.length ? [`encrypted with ${keys.join(', ')}`] : [];
  const caveats = [
    ['Taken during a restore', 'may hold only part of', backup.restoring_tables],
    ['May lack writes', 'may lack acknowledged writes to', backup.without_quorum],
    ['Lacks tables', 'without', backup.left_out_tables],
    ['Nodes were down', 'without', backup.down_nodes],
  ] as const;
  const found = caveats.filter(([, , names]) => names?.length);
  const details = found.map(([, words, names]) => `${words} ${names?.join(', ')}`);
  return (
    <div>
      {state === 'complete' && found[0] ? (
        <Badge tone="warn">{found[0][0]}</Badge>
      ) : (
        <Badge tone={TONES[state]}>{capitalize(state)}</Badge>
      )}
      <div class="detail clamped">
        {[...problems, ...details, ...encrypted, ...keeping].join('; ')}
      </div>
    </div>
  );
}
