import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { SECOND } from '../../../common/time/duration.ts';
import { RateMeter } from '../../../common/time/rate-meter.ts';
import { timeOf, type WireTime } from '../../../common/time/wire-time.ts';
import { gaugeOf } from '../../../openapi/manager-api/run-gauge.ts';
import type { RunProgressReply } from '../../../openapi/manager-api/run.ts';
import { isRunning } from '../../../openapi/manager-api/wire-constants.ts';
import { STATUS_LOOKS } from '../../components/badge.tsx';
import { Fact } from '../../components/card.tsx';
import { Meter } from '../../components/meter.tsx';
import { When } from '../../components/when.tsx';
import {
  capitalize,
  formatAmount,
  formatMoment,
  formatRoughly,
  formatShare,
} from '../../format.ts';
import type { Details } from './details.ts';

/** The run in one bar and a row of figures. */
export function Summary({
  report,
  facts,
}: {
  report: RunProgressReply;
  facts: Details['facts'];
}): VNode {
  const { run } = report;
  const gauge = gaugeOf(report);
  const { stage, unit, total, done, moved = done } = gauge;
  const [meter] = useState(() => new RateMeter());
  const recentRate = useMemo(() => meter.sample(`${run.id} ${stage}`, gauge), [report]);
  const live = isRunning(run);
  const start = timeOf(run.start_time) ?? Date.now();
  const elapsed = Math.max((timeOf(run.end_time) ?? Date.now()) - start, 0);
  // The totals of a run that continued another include that one's work, and so must its time.
  const began = timeOf((report.progress as { started_at?: WireTime } | null)?.started_at) ?? start;
  const worked = Math.max(elapsed + Math.max(start - began, 0), 1);
  const rate = Math.max(live ? recentRate : moved / worked, 0);
  const remaining =
    live && rate > 0 && done < total
      ? `about ${formatRoughly((total - done) / rate + SECOND)} left`
      : undefined;
  return (
    <>
      {total > 0 && (
        <div class="overall">
          <span>
            {live && stage && `${capitalize(stage)}: `}
            {formatShare(gauge)}
          </span>
          <Meter label="Whole run" total={total} done={done} tone={STATUS_LOOKS[run.status].tone} />
        </div>
      )}
      <dl class="facts">
        <Fact label="Started" detail={formatMoment(start)}>
          <When time={start} />
        </Fact>
        <Fact label="Duration" detail={remaining}>
          {elapsed < SECOND ? 'under 1s' : formatRoughly(elapsed)}
        </Fact>
        {(live || (run.status === 'DONE' && unit === 'bytes')) && total > 0 && (
          <Fact label="Throughput" detail={live ? 'in the last 30 seconds' : 'on average'}>
            {formatAmount(rate * SECOND, unit)}/s
          </Fact>
        )}
        {Object.entries(facts).map(([label, value]) => value && <Fact label={label}>{value}</Fact>)}
      </dl>
      <p class="detail">Run {run.id}, which is also its trace ID in the server's log.</p>
    </>
  );
}
