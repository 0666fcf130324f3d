import type { TargetExtras } from '../../openapi/manager-api/task.ts';
import type { ClusterApi } from '../api/manager-api.ts';
import type { TaskDraft } from '../api/task-draft.ts';
import { renderPlannedSchedule } from '../render/schedule.ts';
import { print, printJson, printToStderr, printWarnings } from '../terminal.ts';
import type { TaskTypeSpec } from './task-type.ts';

export async function dryRun(
  spec: TaskTypeSpec,
  cluster: ClusterApi,
  draft: TaskDraft & { id?: string },
  flags: { json?: boolean; 'show-tables'?: boolean },
): Promise<void> {
  const target = await cluster.target<TargetExtras>(spec.type, draft);
  printToStderr(`NOTICE: dry run mode, ${spec.type} is not scheduled\n\n`);
  printWarnings(target.warnings);
  if (flags.json) return printJson(target);
  print(await renderPlannedSchedule(draft.schedule, target.next_activations));
  print(spec.preview?.(target as never, flags['show-tables'] ?? false) ?? '');
}
