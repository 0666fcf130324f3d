// Each table is a schema change on a cluster that is in use.
const MOST_TABLES = 200;

export interface Candidate {
  size: number;
  /** When a drill of it last passed. */
  drilledAt: number | undefined;
  /** The newest backup that has it. */
  tag: string;
}

/**
 * The table that has waited longest always goes first, so that small ones cannot keep a large one
 * out. Others of its backup follow while they fit. Every candidate must fit by itself.
 */
export function takeTurns<Table extends Candidate>(
  candidates: readonly Table[],
  maxSize: number,
): Table[] {
  const queue = candidates.toSorted(
    (a, b) =>
      (a.drilledAt ?? 0) - (b.drilledAt ?? 0) || b.tag.localeCompare(a.tag) || b.size - a.size,
  );
  const chosen: Table[] = [];
  let room = maxSize;
  for (const table of queue) {
    if (table.tag !== queue[0]?.tag || table.size > room || chosen.length === MOST_TABLES) continue;
    chosen.push(table);
    room -= table.size;
  }
  return chosen;
}
