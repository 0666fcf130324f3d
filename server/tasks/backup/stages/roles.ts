import { encodeRoles, type RoleSet } from '../../../../common/backup-format/roles-file.ts';
import { messageOf } from '../../../../common/errors.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import { parseDescribedRoles } from '../../../roles/described-roles.ts';
import { readLiveRoles } from '../../../roles/live-roles.ts';
import { savesPasswords } from '../plan/save-passwords.ts';
import type { Target } from '../plan/target.ts';
import type { Run } from '../run-state.ts';

/** The file of roles, if the cluster has logins. Nothing that goes wrong with reading them fails the backup. */
export async function collectRoles(run: Run, target: Target): Promise<Buffer | undefined> {
  const { cql, certificate } = run.cluster.settings.secrets;
  const wantsLogin = target.nodes.some(({ description }) => description.cql.requiresLogin);
  if (!cql && !certificate && !wantsLogin) {
    if (run.properties.savePasswords)
      run.notice('no passwords were saved: the cluster has no CQL login');
    return undefined;
  }
  const withHashes = savesPasswords(run.properties, target);
  try {
    return await record(run, await readRoles(run, withHashes));
  } catch (error) {
    run.signal.throwIfAborted();
    const isDenied = error instanceof CqlRefusal && error.reason === 'unauthorized';
    const why = `${messageOf(error)}${isDenied ? '; give the cluster a superuser as its CQL login, or grant that SELECT' : ''}`;
    // Any login may describe them, but for their hashes.
    const described = parseDescribedRoles(target.schema.cql);
    if (!described || described.unreadable.length > 0) {
      run.notice(`roles, permissions and service levels were not saved: ${why}`);
      return undefined;
    }
    if (withHashes) run.notice(`the roles were saved without their passwords: ${why}`);
    return record(run, described);
  }
}

async function readRoles(run: Run, withHashes: boolean): Promise<RoleSet> {
  const live = await readLiveRoles(await run.cluster.cql(), { withHashes });
  if (live.unknownResources.length > 0) {
    run.notice(
      `permissions on ${summarize(live.unknownResources)} were not saved: this release does not know such a resource`,
    );
  }
  return live;
}

async function record(run: Run, saved: RoleSet): Promise<Buffer | undefined> {
  if (saved.roles.length === 0) return undefined;
  const bytes = await encodeRoles(saved);
  run.progress.roles = {
    roles: saved.roles.length,
    passwords: saved.roles.filter(({ hash }) => hash !== undefined).length,
    service_levels: saved.service_levels.length,
  };
  return bytes;
}
