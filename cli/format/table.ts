import { groupBy } from '../../common/group-by.ts';
import { oneLine } from '../../common/text/printable.ts';
import { supportsUnicode } from '../terminal.ts';

export interface Column<Row> {
  title: string;
  cell: (row: Row) => string | number;
  right?: boolean;
}

interface Layout<Row> {
  /** Rows with the same key stand together, with a rule between the groups. */
  groupBy?: (row: Row) => unknown;
  /** Keeps the titles of right-aligned columns on the left. */
  leftTitles?: boolean;
}

const ASCII = { top: '+++', rule: '+++', bottom: '+++', across: '-', down: '|' };
const UNICODE = { top: '╭┬╮', rule: '├┼┤', bottom: '╰┴╯', across: '─', down: '│' };

/** The lines of a boxed table; none if it has no rows. */
export function table<Row>(
  rows: readonly Row[],
  columns: readonly Column<Row>[],
  layout: Layout<Row> = {},
): string[] {
  if (rows.length === 0) return [];
  const box = supportsUnicode() ? UNICODE : ASCII;
  const titles = columns.map((column) => column.title);
  const groups = [...groupBy(rows, layout.groupBy ?? (() => 0)).values()].map((group) =>
    group.map((row) => columns.map((column) => oneLine(String(column.cell(row))))),
  );
  const body = groups.flat();
  const widths = titles.map((title, at) =>
    body.reduce((widest, cells) => Math.max(widest, cells[at]?.length ?? 0), title.length),
  );

  const border = ([left, joint, right]: string): string =>
    `${left}${widths.map((width) => box.across.repeat(width + 2)).join(joint)}${right}`;
  const line = (cells: string[], allLeft = false): string => {
    const padded = cells.map((cell, at) =>
      columns[at]?.right && !allLeft
        ? cell.padStart(widths[at] ?? 0)
        : cell.padEnd(widths[at] ?? 0),
    );
    return `${box.down} ${padded.join(` ${box.down} `)} ${box.down}`;
  };

  return [
    border(box.top),
    line(titles, layout.leftTitles),
    ...groups.flatMap((group) => [border(box.rule), ...group.map((cells) => line(cells))]),
    border(box.bottom),
  ];
}

export function left<Row>(title: string, cell: Column<Row>['cell']): Column<Row> {
  return { title, cell };
}

export function right<Row>(title: string, cell: Column<Row>['cell']): Column<Row> {
  return { title, cell, right: true };
}

/** A table with an empty line before it. */
export function spacedTable<Row>(...parts: Parameters<typeof table<Row>>): string[] {
  const body = table(...parts);
  return body.length > 0 ? ['', ...body] : [];
}
