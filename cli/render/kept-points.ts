import type { KeepReason } from '../../openapi/manager-api/backup.ts';

export interface PointLine {
  text: string;
  keptFor: readonly KeepReason[] | undefined;
  /** It has something of its own to say, so it is never folded away. */
  standsOut?: boolean;
}

const LONGEST_UNFOLDED = 5;

export function describeKeeping(reasons: readonly KeepReason[]): string {
  return reasons.length > 0 ? `[KEPT: ${reasons.join(', ')}]` : '[EXPIRED]';
}

/** Of each long run of points that the same rule keeps, leaves the two ends and a count. */
export function foldPoints(points: readonly PointLine[]): string[] {
  const runs: PointLine[][] = [];
  for (const point of points) {
    const run = runs.at(-1);
    if (run?.[0] && areAlike(run[0], point)) run.push(point);
    else runs.push([point]);
  }
  return runs.flatMap((run) => {
    const texts = run.map(({ text }) => text);
    if (run.length <= LONGEST_UNFOLDED) return texts;
    const rule = run[0]?.keptFor?.[0];
    const between = run.length - 2;
    return texts.toSpliced(1, between, `... ${between} more${rule ? `, kept by ${rule}` : ''}`);
  });
}

function areAlike(a: PointLine, b: PointLine): boolean {
  return !a.standsOut && !b.standsOut && a.keptFor?.[0] === b.keptFor?.[0];
}
