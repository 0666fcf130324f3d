import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { selectRows, withCql } from '../../sandbox/launcher/cql-client.ts';
import { programPath, runProgram } from '../../sandbox/launcher/programs.ts';
import { waitUntil } from '../../sandbox/wait-until.ts';

async function scratchDirectory() {
  const directory = await mkdtemp(join(tmpdir(), 'drydock-command-'));
  onTestFinished(() => rm(directory, { recursive: true, force: true, maxRetries: 5 }));
  return directory;
}

async function launch(...args: string[]) {
  const TMPDIR = await scratchDirectory();
  const child = spawn(process.execPath, [programPath('drydock-sandbox'), ...args], {
    env: { ...process.env, TMPDIR },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (text) => (output.stdout += text));
  child.stderr.on('data', (text) => (output.stderr += text));
  return {
    output,
    files: () => readdir(TMPDIR, { recursive: true }),
    async printed(pattern: RegExp) {
      await waitUntil(
        String(pattern),
        () => pattern.test(output.stdout) || child.exitCode !== null,
      );
      expect(output.stdout, output.stderr).toMatch(pattern);
      return output.stdout;
    },
    async end(signal: NodeJS.Signals) {
      const ended = once(child, 'exit');
      child.kill(signal);
      return (await ended)[0];
    },
  };
}

function listens(host: string, port: number) {
  const socket = connect(port, host);
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

test('describes itself in one line of JSON, outlives a killed agent, and cleans up on Ctrl-C', async () => {
  const sandbox = await launch(
    ...'--json --dcs 2 --release 2025.1 --data-size 20K --encrypt'.split(' '),
  );
  const facts = JSON.parse(await sandbox.printed(/^.*\n$/));
  expect(Object.keys(facts)).toEqual(
    'apiUrl metricsUrl cluster authToken location storageDir keyFile serverConfig serverPid nodes'.split(
      ' ',
    ),
  );
  expect(Object.keys(facts.nodes[0])).toEqual(
    'address dc hostId cqlPort restPort dataDir agentConfig agentPid'.split(' '),
  );
  expect(facts.nodes.map(({ dc }: any) => dc)).toEqual(['dc1', 'dc1', 'dc2']);
  const [first, second] = facts.nodes;
  for (const path of [facts.storageDir, facts.serverConfig, first.dataDir, first.agentConfig]) {
    expect(existsSync(path), path).toBe(true);
  }
  expect(await readFile(facts.keyFile, 'utf8')).toContain('AGE-SECRET-KEY-1');
  expect(await readFile(second.agentConfig, 'utf8')).toContain(`key_file: ${facts.keyFile}`);
  expect(await (await fetch(facts.metricsUrl)).text()).toContain('scylla_manager_cluster_name');
  const cluster: any = await (await fetch(`${facts.apiUrl}/cluster/${facts.cluster}`)).json();
  expect(cluster.auth_token).toBe(facts.authToken);

  process.kill(first.agentPid, 'SIGKILL');
  await waitUntil('advice', () => sandbox.output.stderr.includes(`-c ${first.agentConfig}`));
  const status: any = await (await fetch(`${facts.apiUrl}/cluster/${facts.cluster}/status`)).json();
  expect(status.filter((node: any) => node.rest_status === 'UP')).toHaveLength(2);
  expect(status.find((node: any) => node.host === second.address).scylla_version).toMatch(
    /^2025\.1/,
  );

  expect(await sandbox.end('SIGINT')).toBe(0);
  expect(await sandbox.files()).toEqual([]);
  await waitUntil('the agent to end', async () => !(await listens(second.address, 10001)));
});

test('prints commands that work, and takes its programs along when it is killed', async () => {
  const sandbox = await launch('--nodes', '2', '--data-size', '20K', '--login');
  const text = await sandbox.printed(/Ctrl-C/);
  const script = /try:\n\n(.*?)\n\n/s.exec(text)![1]!;
  const { stdout } = await promisify(execFile)('sh', ['-ec', script]);
  expect(stdout).toMatch(/restore\/.*DONE/);
  const dashboard = await fetch(/Dashboard: +(\S+)/.exec(text)![1]!);
  expect(await dashboard.text()).toContain('<title>Drydock</title>');

  await sandbox.end('SIGKILL');
  const server = new URL(/Server: +(\S+)/.exec(text)![1]!);
  await waitUntil('the server to end', async () => !(await listens(server.hostname, 5080)));
  await waitUntil(
    'the agent to end',
    async () => !(await listens(/(\S+) +dc1/.exec(text)![1]!, 10001)),
  );
});

test('starts the nodes alone, with as much data as asked for', async () => {
  const sandbox = await launch('--nodes-only', '--json', '--nodes', '1', '--data-size', '100KiB');
  const { nodes, ...rest } = JSON.parse(await sandbox.printed(/\n/));
  expect(rest).toEqual({});
  expect(await listens(nodes[0].address, 10001)).toBe(false);
  const node = { ...nodes[0], cqlAddress: nodes[0].address };
  const rows = await withCql(node, undefined, (client) => selectRows(client, 'demo_shop.orders'));
  expect(Object.values(rows).join('')).toHaveLength(50 * 1024);
  await sandbox.end('SIGTERM');
  expect(await sandbox.files()).toEqual([]);
});

test('cleans up when it is interrupted while it starts', async () => {
  const sandbox = await launch('demo');
  await waitUntil('a log', async () =>
    (await sandbox.files()).some((name) => name.endsWith('.log')),
  );
  expect(await sandbox.end('SIGINT')).toBe(130);
  expect(await sandbox.files()).toEqual([]);
});

test.each([
  [['--release', '3.0'], /no ScyllaDB 3.0; choose one of 5.4, /],
  [['--nodes', '2', '--dcs', '3'], /3 datacenters need/],
  [['--data-size', 'much'], /a size from 1K to 1G/],
  [['--nodes', '5', 'demo'], /options go after "demo"/],
  [['demo', '--release', '5.4'], /ScyllaDB 5.4 cannot do; choose --release 6.0/],
  [['demo', '--cluster', 'prod'], /needs --cluster, --api-url and --location/],
])('refuses %j in one line', async (args, message) => {
  const { code, stderr } = await runProgram('drydock-sandbox', args);
  expect([code, stderr.trimEnd().split('\n')]).toEqual([1, [expect.stringMatching(message)]]);
});

test.each([
  [{}, /"java" is not on the PATH; install Java 17/],
  [{ java: 'echo \'openjdk version "21.0.2"\' >&2' }, /does not run on Java 21/],
  [{ java: 'echo \'openjdk version "17.0.2"\' >&2' }, /"mvn" is not on the PATH/],
  [
    { java: 'echo \'openjdk version "17.0.2"\' >&2', mvn: 'echo "[ERROR] no network"; exit 1' },
    /Maven could not fetch Cassandra 5\.0\.\d+: no network/,
  ],
])('says what Cassandra lacks, given the tools %j', async (tools, message) => {
  const directory = await scratchDirectory();
  await mkdir(join(directory, 'drydock'));
  for (const [name, script] of Object.entries(tools)) {
    await writeFile(join(directory, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  const env = { PATH: directory, XDG_CACHE_HOME: directory };
  const { code, stderr } = await runProgram('drydock-sandbox', ['--engine', 'cassandra'], { env });
  expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
  expect(await readdir(join(directory, 'drydock'))).toEqual([]);
});
