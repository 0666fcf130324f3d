export interface Figure {
  /** Its name in the JSON line. */
  key: string;
  title: string;
  value: number;
  unit?: string;
  /** The target. */
  atMost?: number;
}

export interface Options {
  /** How often each measurement is repeated. */
  rounds: number;
  /** The share of the full sizes to use. */
  scale: number;
  /** A temporary one, for this case alone. */
  directory: string;
  /** Runs when the case ends, however it ends; the last one first. */
  defer: (cleanUp: () => unknown) => void;
}

export interface Outcome {
  figures: Figure[];
  /** The medians behind ratios, by who was measured. */
  usage?: Record<string, Usage>;
}

export type Case = (options: Options) => Promise<Outcome>;

export interface Usage {
  /** Seconds. */
  wall: number;
  cpu: number;
  peakMiB: number;
}

export function percentile(values: number[], share: number) {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1]!;
}

export const median = (values: number[]) => percentile(values, 0.5);

export function medianUsage(samples: Usage[]): Usage {
  const of = (part: keyof Usage) => median(samples.map((sample) => sample[part]));
  return { wall: of('wall'), cpu: of('cpu'), peakMiB: of('peakMiB') };
}

/** Lets the contestants take turns, so that a change in the machine's load hits them alike. */
export async function interleave<Name extends string>(
  rounds: number,
  contestants: Record<Name, () => Promise<Usage>>,
) {
  const runs = Object.entries<() => Promise<Usage>>(contestants).map(([name, run]) => ({
    name,
    run,
    samples: [] as Usage[],
  }));
  for (let round = 0; round < rounds; round++) {
    for (const { run, samples } of runs) samples.push(await run());
  }
  const medians = runs.map(({ name, samples }) => [name, medianUsage(samples)]);
  return Object.fromEntries(medians) as Record<Name, Usage>;
}

export const rounded = (value: number) =>
  value >= 100 ? Math.round(value) : Number(value.toPrecision(value < 2 && value >= 1 ? 4 : 3));

export const isMissed = ({ value, atMost }: Figure) => atMost !== undefined && !(value <= atMost);

export function markdownTable(rows: (string | number)[][]) {
  const widths = rows[0]!.map((_, column) =>
    Math.max(...rows.map((row) => String(row[column]).length)),
  );
  return rows
    .toSpliced(
      1,
      0,
      widths.map((width) => '-'.repeat(width)),
    )
    .map((row) => `| ${row.map((cell, at) => String(cell).padEnd(widths[at]!)).join(' | ')} |`)
    .join('\n');
}
