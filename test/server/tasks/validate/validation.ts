import { randomUUID } from 'node:crypto';
import { withEncryption } from '../../../../agent/bucket/with-encryption.ts';
import { catalogueHandlers } from '../../../../agent/catalogue/catalogue-handlers.ts';
import { validateHandlers } from '../../../../agent/validate/validate-handlers.ts';
import type { DrydockError } from '../../../../common/errors.ts';
import { sumOf } from '../../../../common/sum.ts';
import { validateProgress, type NodeValidation } from '../../../../openapi/manager-api/validate.ts';
import { Topology } from '../../../../server/cluster/topology.ts';
import { checkpointsOf } from '../../../../server/scheduler/checkpoints.ts';
import type { RunTrigger } from '../../../../server/scheduler/task-kind.ts';
import { createValidateKind } from '../../../../server/tasks/validate/kind.ts';
import { inProcessAgent, silentLog } from '../../../support/in-process-agent.ts';
import type { World } from '../backup/support/world.ts';

type Count = {
  [Key in keyof NodeValidation]: NodeValidation[Key] extends number ? Key : never;
}[keyof NodeValidation];

export function validateKindOf(world: World) {
  const buckets = withEncryption(world.buckets, world.encryptionOf(world.node()));
  const handlers = [...catalogueHandlers(buckets), ...validateHandlers(buckets)];
  const readTopology = async () => {
    const { nodes }: Topology = await world.server.cluster.readTopology();
    return new Topology(
      nodes.map((node) => ({ ...node, agent: inProcessAgent(node.address, handlers) })),
    );
  };
  return createValidateKind({
    ...world.server,
    clusters: { use: (_id, work) => work({ readTopology } as any) },
  });
}

/** Runs the real task over a world's buckets, as the scheduler would. */
export async function validate(
  world: World,
  properties: object = {},
  { trigger = 'manual' as RunTrigger, signal = new AbortController().signal } = {},
) {
  const kind = validateKindOf(world);
  const { clusterId } = world;
  const notices: string[] = [];
  let progressNow = (): NodeValidation[] => [];
  const error = await kind
    .run({
      clusterId,
      taskId: 'validation',
      properties: kind.parse({ location: ['s3:backups'], rate_limit: ['0'], ...properties }),
      runId: randomUUID(),
      trigger,
      lastAttempt: false,
      signal,
      log: silentLog,
      checkpoints: checkpointsOf(world.server.store, {
        clusterId,
        type: 'validate_backup',
        id: 'validation',
      }),
      trackProgress: (current) => (progressNow = current),
      notice: (text) => notices.push(text),
    })
    .then(
      () => undefined,
      (cause: DrydockError) => cause,
    );
  const rows = validateProgress.parse(progressNow());
  return {
    error,
    notices,
    rows,
    badFiles: rows.flatMap((row) => row.bad_files),
    total: (count: Count) => sumOf(rows, (row) => row[count]),
  };
}

export function flipByte(world: World, key: string, objects = world.objects) {
  const bytes = Buffer.from(objects.get(key)!.bytes);
  bytes[bytes.length >> 1]! ^= 1;
  objects.set(key, { bytes, modifiedAt: world.clock.now() + 1 });
}
