import { toggle } from '../../flags/flag-types.ts';
import { renderRollbackTarget } from '../../render/restore-target.ts';
import { createCommand } from '../../tasks/task-commands.ts';
import type { TaskTypeSpec } from '../../tasks/task-type.ts';

const spec: TaskTypeSpec = {
  type: 'restore',
  properties: { force: toggle('skip the repair, at the risk that deleted data returns') },
  preview: renderRollbackTarget,
  adjust: (task) => ({ ...task, properties: { ...task.properties, rollback: true } }),
};

export const rollback = createCommand(spec, {
  name: 'rollback',
  summary: 'Put back the settings and views that an unfinished restore changed',
  description: [
    'A stopped or failed restore leaves tombstone collection off, because what it loaded may be on one replica only. This task repairs those tables first. The rows that were loaded stay.',
  ],
  examples: ['restore rollback -c prod --dry-run', 'restore rollback -c prod --wait'],
});
