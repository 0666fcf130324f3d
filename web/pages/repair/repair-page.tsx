import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { groupBy } from '../../../common/group-by.ts';
import { sumOf } from '../../../common/sum.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import { MINUTE, SECOND } from '../../../common/time/duration.ts';
import type { RepairStatus } from '../../../openapi/manager-api/repair.ts';
import type { TaskListItem } from '../../../openapi/manager-api/task.ts';
import { clusterPath } from '../../api/paths.ts';
import { useResource } from '../../api/use-resource.ts';
import { Badge, type Tone } from '../../components/badge.tsx';
import { Card, Empty } from '../../components/card.tsx';
import { DataTable } from '../../components/data-table.tsx';
import { Loaded } from '../../components/loaded.tsx';
import { Meter } from '../../components/meter.tsx';
import { Warnings } from '../../components/note.tsx';
import { When } from '../../components/when.tsx';
import { formatRoughly } from '../../format.ts';

type Table = RepairStatus['tables'][number];

/** The most urgent first. */
const STATES: Record<Table['state'], { tone: Tone; label: string }> = {
  overdue: { tone: 'bad', label: 'Overdue' },
  near: { tone: 'warn', label: 'Due soon' },
  never_repaired: { tone: 'warn', label: 'Never repaired' },
  not_repairable: { tone: 'idle', label: 'Cannot be repaired on this release' },
  unknown: { tone: 'idle', label: 'Unknown' },
  ok: { tone: 'good', label: 'In time' },
  no_deadline: { tone: 'idle', label: 'No deadline' },
};

export function RepairPage({
  clusterId,
  tasks,
}: {
  clusterId: string;
  tasks: TaskListItem[];
}): VNode {
  const ended = sumOf(tasks, (task) =>
    task.type.endsWith('repair') ? task.success_count + task.error_count : 0,
  );
  const status = useResource<RepairStatus>(
    `${clusterPath(clusterId)}/repairs/status`,
    MINUTE,
    ended,
  );
  return (
    <Loaded resource={status} what="the repair deadlines">
      {({ tables, warnings }) => (
        <>
          <Warnings title="Not everything could be read" texts={warnings} />
          <Deadlines all={tables.toSorted(byUrgency)} />
        </>
      )}
    </Loaded>
  );
}

function byUrgency(a: Table, b: Table): number {
  const order = Object.keys(STATES);
  return (
    order.indexOf(a.state) - order.indexOf(b.state) || (a.seconds_left ?? 0) - (b.seconds_left ?? 0)
  );
}

/** As in the report, a system table counts only once its deadline is near. */
function matters({ internal, state }: Table): boolean {
  return !internal || state === 'near' || state === 'overdue';
}

function Deadlines({ all }: { all: Table[] }): VNode {
  const [showsAll, setShowsAll] = useState(false);
  const tables = showsAll ? all : all.filter(matters);
  const counts = Array.from(
    groupBy(tables, ({ state }) => STATES[state]),
    ([{ tone, label }, { length }]) => (
      <Badge tone={tone}>
        {length} {label.toLowerCase()}
      </Badge>
    ),
  );
  return (
    <Card title="Deadlines" aside={<span class="row">{counts}</span>}>
      {tables.length === 0 ? (
        <Empty title="Nothing to repair">No table of yours has more than one replica.</Empty>
      ) : (
        <>
          <p class="muted">
            A table needs a full repair within each grace period, or deleted data could return.
          </p>
          <DataTable
            rows={tables}
            pageSize={25}
            keyOf={formatTable}
            textOf={(table) => `${formatTable(table)} ${STATES[table.state].label}`}
            columns={[
              { title: 'Table', cell: (table) => <bdi>{formatTable(table)}</bdi> },
              {
                title: 'State',
                cell: ({ state }) => <Badge tone={STATES[state].tone}>{STATES[state].label}</Badge>,
              },
              {
                title: 'Last full repair',
                cell: (table) => <When time={table.last_repair} unset="never" />,
              },
              {
                title: 'Grace period used',
                kind: 'meter',
                cell: (table) => <Grace table={table} />,
              },
            ]}
          />
        </>
      )}
      {!all.every(matters) && (
        <label class="choice">
          <input type="checkbox" checked={showsAll} onChange={() => setShowsAll(!showsAll)} />
          Show all system tables
        </label>
      )}
    </Card>
  );
}

function Grace({ table }: { table: Table }): VNode {
  const { gc_grace_seconds: grace, seconds_left: left, tombstone_gc: mode, state } = table;
  if (mode && mode !== 'timeout') return <span class="muted">tombstone_gc is {mode}</span>;
  if (grace === null) return <span class="muted">–</span>;
  const period = formatRoughly(grace * SECOND);
  if (left === null) return <span class="muted">the grace period is {period}</span>;
  const span = formatRoughly(left * SECOND);
  return (
    <Meter
      label={formatTable(table)}
      total={grace}
      done={grace - left}
      tone={STATES[state].tone}
      text={left < 0 ? `${span} over ${period}` : `${span} left of ${period}`}
    />
  );
}
