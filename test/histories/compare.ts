import type { Relation } from './live-schema.ts';
import { isKey, type Row } from './rows.ts';

const SHOWN = 3;

/** A line for each row, with the relation's columns only. */
export function linesOf(rows: Row[], { columns }: Relation) {
  const ordered = [...columns.filter(isKey), ...columns.filter((column) => !isKey(column))];
  return rows.map((row) =>
    ordered
      .flatMap((column) => {
        const cell = row.get(column.name);
        return cell ? `${column.name}=${cell.json}${isKey(column) ? '' : ` ${cell.times}`}` : [];
      })
      .join(' | '),
  );
}

/**
 * Says how the nodes differ from holding each expected row on all its replicas and nothing else.
 * A node is read only where it is a replica, so counting the nodes that have a row is enough.
 */
export function differencesOf(expected: string[], ofNodes: string[][], replicas: number) {
  const holders = (line: string) =>
    ofNodes.flatMap((lines, node) => (lines.includes(line) ? node : []));
  const missing = expected
    .filter((line) => holders(line).length !== replicas)
    .map(
      (line) =>
        `on ${holders(line).length} of ${replicas} replicas [${holders(line).join()}]: ${line}`,
    );
  const extra = [...new Set(ofNodes.flat())]
    .filter((line) => !expected.includes(line))
    .map((line) => `unexpected on nodes [${holders(line).join()}]: ${line}`);
  if (missing.length + extra.length === 0) return undefined;
  return [
    `${missing.length} of ${expected.length} rows are missing, and ${extra.length} are unexpected`,
    ...[missing, extra].flatMap((lines) => lines.slice(0, SHOWN).map(shorten)),
  ].join('\n  ');
}

/** The same, where each node must hold just what it held before. */
export function changesOf(before: string[][], after: string[][]) {
  const changes = before.flatMap((lines, node) => {
    const differences = differencesOf(
      lines,
      after.map((now, at) => (at === node ? now : [])),
      1,
    );
    return differences ? `node ${node}: ${differences}` : [];
  });
  return changes[0];
}

const shorten = (line: string) => line.replace(/(long ){3,}/g, 'long … ');
