import type { VNode } from 'preact';
import { count } from '../../../common/text/figures.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import type { ProtectionReport } from '../../../openapi/manager-api/report.ts';
import { useResource } from '../../api/use-resource.ts';
import { Icon } from '../../components/badge.tsx';
import { Empty } from '../../components/card.tsx';
import { CommandLine } from '../../components/command-line.tsx';
import { Loaded } from '../../components/loaded.tsx';
import { When } from '../../components/when.tsx';
import { useTitle } from '../../route.ts';
import { ClusterCard, STATE_LOOKS } from './cluster-card.tsx';

const WORST_FIRST = ['critical', 'warning', 'ok'];

export function OverviewPage(): VNode {
  const report = useResource<ProtectionReport>('/report', MINUTE);
  useTitle('Overview');
  return (
    <Loaded resource={report} what="the report">
      {(data) => <Report report={data} />}
    </Loaded>
  );
}

function Report({ report }: { report: ProtectionReport }): VNode {
  const clusters = report.clusters.toSorted(
    (a, b) => WORST_FIRST.indexOf(a.state) - WORST_FIRST.indexOf(b.state),
  );
  const [worst] = clusters;
  if (!worst) return <NoClusters />;
  const troubled = clusters.filter(({ state }) => state !== 'ok').length;
  return (
    <>
      <div class="verdict">
        <Icon tone={STATE_LOOKS[worst.state].tone} />
        <div>
          <h1>{headline(clusters.length, troubled)}</h1>
          <p class="muted">
            Checked <When time={report.generated_at} />
          </p>
        </div>
      </div>
      {clusters.map((cluster) => (
        <ClusterCard key={cluster.cluster_id} report={cluster} />
      ))}
    </>
  );
}

function headline(total: number, troubled: number): string {
  if (total === 1) return troubled ? 'Your cluster needs attention' : 'Your cluster is protected';
  if (troubled === 0) return `All ${total} clusters are protected`;
  return `${troubled} of ${count(total, 'cluster')} ${troubled === 1 ? 'needs' : 'need'} attention`;
}

function NoClusters(): VNode {
  return (
    <>
      <h1>Overview</h1>
      <div class="card">
        <Empty title="No clusters yet">
          Start an agent on each node, then add the cluster by the address of one of them.
          <CommandLine
            words={'sctool cluster add --name prod --host ADDRESS --auth-token TOKEN'.split(' ')}
          />
        </Empty>
      </div>
    </>
  );
}
