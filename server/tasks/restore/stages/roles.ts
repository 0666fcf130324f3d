import type { Role } from '../../../../common/backup-format/roles-file.ts';
import { inContext, messageOf } from '../../../../common/errors.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { DAY, MINUTE } from '../../../../common/time/duration.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import type { Destination } from '../../../roles/destination.ts';
import { createRole, setHash } from '../../../roles/statements.ts';
import { withoutHash } from '../../../roles/without-hash.ts';
import { defineCollection } from '../../../store/store.ts';
import { checkRoles } from '../plan/check-roles.ts';
import { findBackup } from '../plan/find-backup.ts';
import type { Run } from '../run-state.ts';

/**
 * By cluster, task ID and role: its name, from just before the task creates it until it has all
 * its rights. It is no checkpoint, since a run from scratch must finish such a role too.
 */
const begunRoles = defineCollection<string>('restore_begun_roles');
const KEPT_FOR = { ttlMs: 90 * DAY };

/** Plans against the cluster as it is now, so a run that repeats does only what is left. */
export async function restoreRoles(run: Run): Promise<void> {
  const { cluster, context, ledger, needs, signal } = run;
  const { clusterId, taskId } = context;
  const topology = await cluster.readTopology(signal);
  const { backup } = await findBackup(run, topology);
  const listBegun = (): Promise<{ key: string; value: string }[]> =>
    needs.store.list(begunRoles, clusterId, { prefix: `${taskId}/` });
  const planNow = async (): ReturnType<typeof checkRoles> => {
    const begun = new Set((await listBegun()).map(({ value }) => value));
    return checkRoles(run, { topology, backup, begun });
  };

  const plan = await planNow();
  const refusals = await executeAll(run, plan.before);
  for (const { role, exists } of plan.roles) await create(run, role, exists, plan.hashes);
  refusals.push(...(await executeAll(run, plan.after)));

  // What counts as done is what the cluster now says that it has.
  const rest = await planNow();
  const lacking = new Set(rest.report.service_levels);
  const report = {
    ...plan.report,
    service_levels: plan.report.service_levels.filter((name) => !lacking.has(name)),
    left_out: [...plan.report.left_out, ...rest.before, ...rest.after],
  };
  await ledger.update({ roles: report });
  for (const warning of plan.warnings) context.notice(warning);
  if (report.left_out.length > 0) {
    context.notice(
      `the roles lack some of what they had, which "sctool progress" lists as statements${refusals.length > 0 ? `: ${firstFew(refusals)}` : ''}`,
    );
  }
  for (const { key } of await listBegun()) await needs.store.delete(begunRoles, clusterId, key);
}

async function create(
  run: Run,
  role: Role,
  exists: boolean,
  hashes: Destination['hashes'],
): Promise<void> {
  const { store } = run.needs;
  const { clusterId, taskId } = run.context;
  const { name, hash } = role;
  const key = `${taskId}/${name}`;
  const isApart = hashes === 'update' && hash !== undefined;
  try {
    if (!exists) {
      await store.put(begunRoles, clusterId, key, name, KEPT_FOR);
      await execute(run, createRole(isApart ? { ...role, hash: undefined } : role)).catch(
        async (error: unknown) => {
          // That one is someone else's. After any other refusal Cassandra may have made half a role.
          if (/already exists/.test(messageOf(error)))
            await store.delete(begunRoles, clusterId, key);
          throw error;
        },
      );
    }
    if (isApart) await execute(run, setHash(name, hash));
  } catch (error) {
    run.signal.throwIfAborted();
    throw inContext(`cannot create the role ${name}`, hash ? withoutHash(error, hash) : error);
  }
}

/** Goes on past statements that this database will never take, and gives its reasons. */
async function executeAll(run: Run, statements: readonly string[]): Promise<string[]> {
  const refusals: string[] = [];
  for (const statement of statements) {
    try {
      await execute(run, statement);
    } catch (error) {
      run.signal.throwIfAborted();
      // Even a superuser is denied some grants that other releases allow, such as on system keyspaces.
      if (!(error instanceof CqlRefusal)) throw inContext(statement, error);
      refusals.push(messageOf(error));
    }
  }
  return refusals;
}

async function execute({ cluster, signal }: Run, statement: string): Promise<void> {
  signal.throwIfAborted();
  await cluster.mandate?.confirm();
  // Logins read the database's own tables from one replica, so a plain write must reach them all.
  await (
    await cluster.cql()
  ).page(statement, [], { consistency: 'all', timeoutMs: MINUTE, size: 1 });
}
