import { isMissed, markdownTable, rounded, type Outcome } from './figures.ts';

export type Outcomes = [name: string, outcome: Outcome][];

export function tablesOf(outcomes: Outcomes, isFullSize: boolean) {
  const figureRows = outcomes.flatMap(([name, { figures }]) =>
    figures.map((figure, index) => {
      const { title, value, unit = '', atMost } = figure;
      const target = atMost === undefined || !isFullSize ? '' : `${atMost} ${unit}`.trim();
      const verdict = target && (isMissed(figure) ? '**missed**' : 'met');
      return [
        index === 0 ? `\`${name}\`` : '',
        title,
        `${rounded(value)} ${unit}`.trim(),
        target,
        verdict,
      ];
    }),
  );
  const usageRows = outcomes.flatMap(([name, { usage = {} }]) =>
    Object.entries(usage).map(([who, { wall, cpu, peakMiB }], index) => [
      index === 0 ? `\`${name}\`` : '',
      who,
      wall.toFixed(2),
      cpu.toFixed(2),
      Math.round(peakMiB),
    ]),
  );
  return [
    [['Case', 'Figure', 'Measured', 'At most', 'Target'], ...figureRows],
    [['Case', 'Who', 'Wall s', 'CPU s', 'Peak MiB'], ...usageRows],
  ]
    .filter((rows) => rows.length > 1)
    .map(markdownTable)
    .join('\n\n');
}

export function jsonLineOf(outcomes: Outcomes) {
  const figures = outcomes.flatMap(([, outcome]) => outcome.figures);
  return JSON.stringify(Object.fromEntries(figures.map(({ key, value }) => [key, rounded(value)])));
}
