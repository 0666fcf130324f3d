import { formatBytes } from '../../common/byte-size.ts';
import { formatPercent } from '../../common/text/figures.ts';
import { oneLine, truncate } from '../../common/text/printable.ts';
import { SECOND } from '../../common/time/duration.ts';
import { RateMeter } from '../../common/time/rate-meter.ts';
import { formatElapsed } from '../../common/time/wire-time.ts';
import { type Gauge } from '../../openapi/manager-api/run-gauge.ts';
import type { RunReply } from '../../openapi/manager-api/run.ts';
import {
  hasWarned,
  isInteractive,
  printToStderr,
  redrawLastLine,
  supportsUnicode,
  widthOf,
} from '../terminal.ts';

const QUIET_LIMIT_MS = 60 * SECOND;
const NARROWEST_BAR = 10;
const WIDEST_BAR = 30;

/** On a terminal, one line that is redrawn. Elsewhere, a line for each stage, tenth and minute. */
export class ProgressDisplay {
  readonly #task: string;
  readonly #live = isInteractive();
  readonly #shownNotices = new Set<string>();
  readonly #meter = new RateMeter();
  #lastMilestone = '';
  #lastPrintedAt = 0;

  constructor(task: string) {
    this.#task = task;
  }

  showProgress(run: RunReply, gauge: Gauge): void {
    const stage = run.status === 'STOPPING' ? 'stopping' : gauge.stage || 'running';
    const phase = `${run.id} ${stage}`;
    const figures = describeFigures(gauge, this.#meter.sample(phase, gauge));
    const share = gauge.total > 0 ? Math.min(gauge.done / gauge.total, 1) : 0;
    const milestone = `${phase} ${Math.floor(share * 10)}`;
    if (this.#live) {
      this.#lastMilestone = milestone;
      redrawLastLine(liveLine(share, [...figures, stage]));
    } else if (
      milestone !== this.#lastMilestone ||
      Date.now() - this.#lastPrintedAt > QUIET_LIMIT_MS
    ) {
      this.#printLine(milestone, [stage, ...figures].join(', '));
    }
  }

  /** Said once, on a line that stays. */
  showWait(reason: string): void {
    if (reason !== this.#lastMilestone) this.#printLine(reason, reason);
  }

  showNotices(notices: readonly string[] = []): void {
    // A run repeats the warnings that were given when its task was made.
    const isNew = (text: string): boolean => !this.#shownNotices.has(text) && !hasWarned(text);
    for (const notice of notices.filter(isNew)) {
      this.clear();
      printToStderr(`NOTICE: ${notice}\n`);
      this.#shownNotices.add(notice);
    }
  }

  clear(): void {
    if (this.#live) redrawLastLine('');
  }

  #printLine(milestone: string, text: string): void {
    this.clear();
    printToStderr(`${oneLine(`${this.#task}: ${text}`)}\n`);
    this.#lastMilestone = milestone;
    this.#lastPrintedAt = Date.now();
  }
}

function describeFigures({ done, total, unit }: Gauge, rate: number): string[] {
  const amount = (value: number): string =>
    unit === 'bytes' ? formatBytes(Math.round(value)) : `${Number(value.toFixed(1))} ${unit}`;
  if (total === 0) return done > 0 ? [amount(done)] : [];
  const share = `${formatPercent(total, done)} of ${amount(total)}`;
  if (rate <= 0 || done >= total) return [share];
  return [
    share,
    `${amount(rate * SECOND)}/s`,
    `${formatElapsed((total - done) / rate, Math.ceil)} left`,
  ];
}

function liveLine(share: number, parts: readonly string[]): string {
  // The last column stays free, since a line that wraps cannot be redrawn.
  const width = Math.min(widthOf(process.stderr), 200) - 1;
  const text = oneLine(parts.join(', '));
  // The bar's length depends on the terminal alone, so that it does not jump as the text changes.
  const length = Math.min(Math.max(width - 70, NARROWEST_BAR), WIDEST_BAR);
  const [full, empty] = supportsUnicode() ? ['█', '░'] : ['#', '-'];
  const bar = full.repeat(Math.floor(share * length)).padEnd(length, empty);
  return truncate(`[${bar}] ${text}`, width);
}
