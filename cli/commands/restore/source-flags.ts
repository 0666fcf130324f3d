import { text, toggle, uuid } from '../../flags/flag-types.ts';

// The flags that both kinds of restore have.

export const snapshotTag = text(
  'tag',
  'the backup, as "sctool backup list" shows it, or latest for the newest complete one',
  { short: 'T', completions: ['latest'] },
);

export const sourceClusterId = uuid('the cluster that made the backup');

export const unpinAgentCpu = toggle('has no effect, since agents are never pinned to a CPU');

export const skipVerify = toggle("do not look for the backup's sampled rows at the end");
