import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { withCql } from '../../../sandbox/launcher/cql-client.ts';
import type { DeployedCluster } from '../../support/deployment-cluster.ts';
import { useDeployment } from '../../support/deployment.ts';
import {
  backUp,
  BOTH,
  copyBucket,
  createShop,
  editJson,
  refusal,
  SMALL,
  startAgain,
} from './shop.ts';

const ONE_NODE = { nodes: 1, login: true, scylla: SMALL };
const d = useDeployment({ ...ONE_NODE, serverConfig: { logger: { level: 'debug' } } });

const ROLES_FILE = /roles\/roles_.*\.json\.gz$/;
const CREATED = ['admins', 'app', 'boss', "o'neil; x", 'readers', 'staff'];
const ROLES = `
  CREATE ROLE readers; CREATE ROLE staff; CREATE ROLE admins WITH SUPERUSER = true;
  CREATE ROLE app WITH LOGIN = true AND PASSWORD = 'old';
  CREATE ROLE boss WITH LOGIN = true AND PASSWORD = 'older';
  CREATE ROLE 'o''neil; x';
  GRANT readers TO app; GRANT staff TO app; GRANT readers TO staff; GRANT admins TO boss;
  GRANT SELECT ON KEYSPACE shop TO readers; GRANT MODIFY ON shop.orders TO app;
  GRANT SELECT ON shop.by_value TO staff; GRANT ALTER ON ROLE 'o''neil; x' TO staff;
  GRANT SELECT ON ALL KEYSPACES TO 'o''neil; x'; GRANT MODIFY ON logs.lines TO staff;
  CREATE SERVICE LEVEL "Quick" WITH timeout = 1500ms AND workload_type = 'interactive';
  ATTACH SERVICE LEVEL "Quick" TO app`;

function populate(cluster: DeployedCluster) {
  createShop(cluster, 1);
  cluster.sim.createTable('logs.lines', { replication: 1, tablets: false });
  cluster.sim.execute(ROLES);
}

async function addCluster(scylla: object = {}, options: object = {}) {
  const cluster = await d.addCluster({ ...ONE_NODE, scylla: { ...SMALL, ...scylla }, ...options });
  onTestFinished(() => cluster.destroy());
  return cluster;
}

/** As the database prints them, but for the role that a cluster starts with. */
function described({ sim }: DeployedCluster, passwords = ' AND PASSWORDS') {
  return sim
    .execute(`DESCRIBE SCHEMA WITH INTERNALS${passwords}`)
    .filter((row) => row.keyspace_name === null)
    .map((row) => row.create_statement as string)
    .filter((statement) => !/\bcassandra\b/.test(statement));
}

const grantsOf = (cluster: DeployedCluster) =>
  described(cluster).filter((statement) => / ON /.test(statement));

const readAsApp = ({ nodes }: DeployedCluster, table: string) =>
  withCql(nodes[0]!, { username: 'app', password: 'old' }, (client) =>
    client.execute(`SELECT * FROM ${table}`).then(() => 'allowed'),
  ).catch((error) => error.message);

const dryRun = (cluster: DeployedCluster, properties: object) =>
  cluster.sctoolOk(...restoreCommand(properties), '--dry-run', '--json').then(JSON.parse);

const restoreCommand = ({ location, snapshot_tag }: any) => [
  'restore',
  '-L',
  location[0],
  '-T',
  snapshot_tag,
  '--restore-roles',
];

let backup: { location: string[]; snapshot_tag: string; restore_roles: true };
beforeAll(async () => {
  populate(d);
  d.sim.execute(`
    CREATE FUNCTION shop.tax (a int, b text) CALLED ON NULL INPUT RETURNS int LANGUAGE lua AS 'return a';
    GRANT EXECUTE ON FUNCTION shop.tax(int, text) TO app;
    ALTER SERVICE LEVEL "Quick" WITH shares = 300`);
  backup = { ...(await backUp(d, { save_passwords: true })), restore_roles: true };
});

describe('a backup', () => {
  it('saves hashes only if asked, in a file that goes when it does', async () => {
    const { location, files } = copyBucket(d);
    const task = await d.sctoolOk('backup', '-L', location[0]!, '--retention', '1');
    const first = await d.waitForStatus(task, 'DONE');
    expect(await d.sctoolOk('progress', task.trim())).toMatch(
      /Roles:\s+7 roles, 0 passwords, 2 service levels/,
    );
    const { progress } = await startAgain(d, task.trim());

    const hashed = files(/\.gz$/).filter((path) => gunzipSync(readFileSync(path)).includes('$6$'));
    expect(hashed).toEqual(files(RegExp(`roles/.*${backup.snapshot_tag}`)));
    expect(hashed).toHaveLength(1);
    expect(files(RegExp(first.progress.snapshot_tag))).toEqual([]);
    await d.sctoolOk('backup', 'delete', '-L', location[0]!, '-T', backup.snapshot_tag);
    expect(files(ROLES_FILE)).toEqual([expect.stringContaining(progress.snapshot_tag)]);
  });

  it('is told to save passwords by a flag, or by a file of tasks', async () => {
    const file = join(d.sandbox.directory, 'tasks.json');
    const entry = { name: 'yearly', location: backup.location, cron: '0 0 29 2 *' };
    writeFileSync(file, JSON.stringify({ backups: [{ ...entry, savePasswords: true }] }));
    await d.sctoolOk('apply', '-f', file);
    const update = ['backup', 'update', 'backup/yearly'];
    expect(await d.sctoolOk(...update, '--dry-run')).toContain('Save Passwords: true');
    await d.sctoolOk(...update, '--save-passwords=false');
    const tasks = await d.apiOk('GET', 'tasks?type=backup');
    const { properties } = tasks.find(({ name }: any) => name === 'yearly');
    expect(properties.save_passwords).toBe(false);
  });

  it('that has lost that file fails a validation, and gives roles only with --allow-partial', async () => {
    const { location, files } = copyBucket(d);
    await d.runTask('validate_backup', { location });
    writeFileSync(files(ROLES_FILE)[0]!, 'rot');

    const { run } = await d.waitForStatus(
      await d.startTask('validate_backup', { location }),
      'ERROR',
    );
    expect(run.cause).toMatch(/the roles of sm_\w+ cannot be read: .* is damaged/);
    expect(await refusal(d, { ...backup, location })).toContain('without passwords');
    const partial = await d.runTask('restore', { ...backup, location, allow_partial: true });
    expect(partial.run.notices.join()).toContain('they come from its schema');
  });

  it.each([
    ['2026.2', 'the roles were saved without their passwords: ', 1],
    ['6.2', 'roles, permissions and service levels were not saved: ', 0],
  ])('on %s is no failure if its login may not read them', async (release, notice, stored) => {
    const cluster = await addCluster({ release });
    populate(cluster);
    await cluster.sctoolOk('cluster', 'update', '--username', 'app', '--password', 'old');
    const { location, files } = copyBucket(d);

    const { run } = await cluster.runTask('backup', { location, save_passwords: true, samples: 0 });

    expect(run.notices.join()).toMatch(RegExp(`${notice}.*no SELECT permission.*superuser`));
    expect(files(RegExp(`${cluster.id}/roles/.`))).toHaveLength(stored);
    expect(await refusal(cluster, backup)).toContain('needs a superuser');
  });
});

describe('a restore', () => {
  it('goes on after faults, gives every role what it had, and shows no hash', async () => {
    const target = await addCluster();
    const hashes = described(d).flatMap((text) => /\$6\$(\w+)\$([^']+)/.exec(text)?.slice(1) ?? []);
    expect(hashes).toHaveLength(4);
    const command = [...restoreCommand(backup), '--restore-schema', '--restore-tables'];
    const plan = await target.sctool(...command, '--dry-run');
    expect(plan.stdout).toMatch(/admins \(SUPERUSER\)\n {2}- app\n {2}- boss \(SUPERUSER\)/);
    expect(plan.stderr).toContain('the default superuser cassandra is still there');
    expect(plan.stderr).not.toContain('are not restored');

    // A node may quote the statement that it refuses, whole or in part.
    const message = `mismatched input '$6$${hashes[0]}$${hashes[1]}' (...${hashes[1]!.slice(-30)}' [AND]...)`;
    target.sim.cql.fail("CREATE ROLE 'app'", { message, code: 0x2000 });
    target.sim.cql.dropReply("CREATE ROLE 'boss'");
    target.sim.cql.fail('GRANT MODIFY');
    const task = await target.startTask('restore', { ...backup, ...BOTH });
    const runs = [await target.waitForStatus(task, 'ERROR')];
    expect(runs[0]!.run.cause).toMatch(/cannot create the role app: .*mismatched input '\*\*\*'/);
    expect(runs[0]!.progress.stage).toBe('ROLES');
    runs.push(await startAgain(target, task, 'ERROR'), await startAgain(target, task, 'ERROR'));
    runs.push(await startAgain(target, task));

    expect(described(target)).toEqual(described(d));
    expect(await readAsApp(target, 'shop.orders')).toBe('allowed');
    expect(await readAsApp(target, 'logs.lines')).toContain('no SELECT permission');
    expect(runs.at(-1)!.progress.roles).toMatchObject({ created: CREATED, left_out: [] });
    const state = join(d.sandbox.directory, 'server');
    const shown = [
      ...readdirSync(state, { withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map(({ name }) => readFileSync(join(state, name), 'latin1')),
      d.logs(Infinity),
      JSON.stringify([plan, runs, await d.apiOk('GET', '/audit'), await dryRun(target, backup)]),
      await target.sctoolOk('progress', task, '--details'),
    ].join();
    expect(shown).toContain('restore_begun_roles');
    for (const hash of hashes) expect(shown).not.toContain(hash.slice(-12));
  });

  it('leaves alone what exists, even if it appears between two runs, and prints the differences', async () => {
    const target = await addCluster();
    expect(await refusal(target, backup)).toMatch(
      /permissions on .*shop\.orders.*restore the schema/,
    );
    await target.runTask('restore', { ...backup, restore_roles: false, restore_schema: true });
    target.sim
      .execute(`CREATE ROLE staff WITH SUPERUSER = true; GRANT DROP ON KEYSPACE logs TO staff;
      CREATE SERVICE LEVEL "Quick" WITH shares = 5`);
    expect((await dryRun(target, backup)).roles.superusers).toEqual(['admins', 'app', 'boss']);
    target.sim.cql.fail("CREATE ROLE 'boss'");
    const task = await target.startTask('restore', backup);
    await target.waitForStatus(task, 'ERROR');
    target.sim.execute("CREATE ROLE boss WITH LOGIN = true AND PASSWORD = 'another'");
    const others = () =>
      described(target).filter((text) => /(TO|ROLE) (staff|boss)\b|SHARES = 5;/.test(text));
    const before = others();

    const { progress } = await startAgain(target, task);

    expect(others()).toEqual(before);
    expect(progress.roles.differences).toEqual(
      expect.arrayContaining([
        "ALTER ROLE 'boss' WITH PASSWORD = <its old password>",
        "GRANT 'admins' TO 'boss'",
        "ALTER ROLE 'staff' WITH SUPERUSER = false",
        `REVOKE DROP ON KEYSPACE "logs" FROM 'staff'`,
        `GRANT MODIFY ON TABLE "logs"."lines" TO 'staff'`,
        "ALTER SERVICE LEVEL 'Quick' WITH timeout = 1500ms AND workload_type = 'interactive' AND shares = 300",
      ]),
    );
    expect(await target.sctoolOk('progress', task)).toContain("  - GRANT 'admins' TO 'boss';");

    // Once the task is done, its roles are like any other.
    target.sim.execute('REVOKE MODIFY ON shop.orders FROM app');
    const settled = described(target);
    expect((await startAgain(target, task)).progress.roles.created).toEqual([]);
    expect(described(target)).toEqual(settled);
  });

  it('follows --keyspace and --rename, and takes roles from a schema file alone', async () => {
    const target = await addCluster();
    const { location, files } = copyBucket(d);
    // As ScyllaDB Manager leaves a backup, but for one statement that is not what it claims to be.
    for (const path of files(/\/(roles|samples)\/./)) rmSync(path);
    for (const path of files(/_manifest\.json\.gz$/))
      editJson(path, (text) => text.replaceAll('"drydock"', '"unknown"'));
    editJson(files(/with_internals/)[0]!, (text) =>
      text.replace('GRANT admins TO boss;', 'GRANT admins TO boss; DROP ROLE cassandra;'),
    );

    const { run, progress } = await target.runTask('restore', {
      ...backup,
      location,
      restore_schema: true,
      keyspace: ['shop'],
      rename: { shop: 'store' },
    });

    expect(grantsOf(target)).toEqual([
      'GRANT EXECUTE ON FUNCTION store.tax(int, text) TO app;',
      'GRANT MODIFY ON store.orders TO app;',
      `GRANT SELECT ON KEYSPACE store TO "o'neil; x";`,
      'GRANT SELECT ON KEYSPACE store TO readers;',
      `GRANT ALTER ON ROLE "o'neil; x" TO staff;`,
      'GRANT SELECT ON store.by_value TO staff;',
    ]);
    expect(described(target)).toEqual(
      expect.arrayContaining(described(d).filter((text) => text.includes('SERVICE LEVEL'))),
    );
    expect(progress.roles).toMatchObject({
      without_password: ['app', 'boss'],
      left_out: ["GRANT SELECT ON ALL KEYSPACES TO 'o''neil; x'"],
    });
    expect(run.notices.join()).toContain('no password for app, boss: the backup has none');
    expect(target.sim.execute("LIST ROLES OF 'cassandra'")).toHaveLength(1);
  });

  it.each([
    [{ release: '2024.1' }, 'allowed', []],
    [{ release: '6.2', legacyRoles: true }, 'allowed', []],
    [{ release: '6.2' }, 'password are incorrect', ['app', 'boss']],
  ])('from and into %j', async (scylla, outcome, without_password) => {
    const cluster = await addCluster(scylla);
    populate(cluster);
    const saved = await backUp(cluster, { save_passwords: true, samples: 0 });
    const listed = () =>
      cluster.sim
        .execute('LIST ALL PERMISSIONS OF app')
        .map((row) => JSON.stringify(row))
        .sort();
    const before = listed();
    for (const role of CREATED) cluster.sim.execute(`DROP ROLE "${role}"`);
    cluster.sim.execute('DROP SERVICE LEVEL "Quick"');

    const { progress } = await cluster.runTask('restore', { ...saved, restore_roles: true });

    expect(progress.roles).toMatchObject({
      without_password,
      service_levels: ['Quick'],
      left_out: [],
    });
    expect(listed()).toEqual(before);
    expect(await readAsApp(cluster, 'shop.orders')).toContain(outcome);
  });

  it('goes on past a grant that the database denies even a superuser', async () => {
    const target = await addCluster();
    target.sim.cql.fail('GRANT MODIFY ON TABLE "logs"', { message: 'limited', code: 0x2100 });
    const { progress } = await target.runTask('restore', { ...backup, restore_schema: true });
    expect(progress.roles.left_out).toEqual([`GRANT MODIFY ON TABLE "logs"."lines" TO 'staff'`]);
    expect(await readAsApp(target, 'shop.orders')).toBe('allowed');
  });

  it('is refused where no permission would be checked, unless --allow-partial', async () => {
    const target = await addCluster({ authorizer: false });
    expect(await refusal(target, backup)).toContain('the cluster checks no permissions');
    const { progress } = await target.runTask('restore', { ...backup, allow_partial: true });
    expect(progress.roles.left_out).toContain(`GRANT MODIFY ON TABLE "shop"."orders" TO 'app'`);
  });
});

it('a drill restores no roles', async () => {
  const seen = d.sim.cql.log.length;
  await d.runTask('drill', { location: backup.location, keyspace: ['shop'], restore_roles: true });
  expect(
    d.sim.cql.log.slice(seen).filter(({ text }) => /^(CREATE ROLE|GRANT)|\.roles/.test(text)),
  ).toEqual([]);
});
