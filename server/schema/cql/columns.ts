import type { Member, Statement } from './statement.ts';

export interface DroppedColumn {
  column: Member;
  timestamp: bigint;
}

export interface Columns {
  live: Map<string, Member>;
  dropped: Map<string, DroppedColumn>;
}

/** What a table's statements leave it with. */
export function columnsOf({ statements }: { statements: readonly Statement[] }): Columns {
  const columns: Columns = { live: new Map(), dropped: new Map() };
  for (const { members, drop } of statements) {
    for (const member of members) columns.live.set(member.name, member);
    const column = drop && columns.live.get(drop.column);
    if (drop && column) {
      columns.dropped.set(drop.column, { column, timestamp: drop.timestamp });
      columns.live.delete(drop.column);
    }
  }
  return columns;
}
