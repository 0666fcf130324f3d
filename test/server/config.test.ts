import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { agentConfig } from '../../agent/config.ts';
import { loadConfigFiles } from '../../common/config/config-file.ts';
import { serverConfig } from '../../server/config.ts';
import { temporaryDirectory } from '../support/test-server.ts';

function files(...contents: (string | Buffer)[]) {
  const directory = temporaryDirectory();
  return contents.map((content, index) => {
    const path = join(directory, `${index + 1}.yaml`);
    writeFileSync(path, content);
    return path;
  });
}

const load = (...contents: (string | Buffer)[]) =>
  loadConfigFiles(files(...contents), serverConfig).config;

const EVERY_ORIGINAL_KEY = `
http: :5080
https: :5443
tls_version: TLSv1.3
tls_cert_file:
tls_key_file:
tls_ca_file:
prometheus: ':5090'
debug: 127.0.0.1:5112
client_cache_timeout: 15m
logger: {mode: stdout, level: INFO, encoding: console, development: false, sampling: {initial: 1, thereafter: 100}}
database:
  hosts:
    - scylla-manager-db
  port: 9042
  user: manager
  password: 1234
  local_dc: dc1
  ssl: false
  keyspace: scylla_manager
  replication_factor: 3
  timeout: 1s
  migrate_timeout: 30s
  migrate_max_wait_schema_agreement: 5m
  token_aware: true
ssl: {cert_file: a, user_cert_file: b, user_key_file: c, validate: true}
healthcheck:
  max_timeout: 250ms
  cql_ping_cron: '@every 15s'
  rest_ping_cron: '* * * * *'
  alternator_ping_cron: 0 * * * *
  node_info_ttl: 5m
  probes: 200
  relative_timeout: 50ms
  dynamic_timeout: {enabled: true}
config_cache: {update_frequency: 5m}
backup: {disk_space_free_min_percent: 5, long_polling_timeout_seconds: 10, age_max: 0, permission_check_files_ttl: 5m}
restore: {disk_space_free_min_percent: 10, long_polling_timeout_seconds: 10}
repair:
  status_timeout: 0
  poll_interval: 50ms
  long_polling_timeout_seconds: 10
  age_max: 0
  graceful_stop_timeout: 30s
  force_repair_type: auto
  murmur3_partitioner_ignore_msb_bits: 12
agent_client:
  timeout: 30s
  max_timeout: 1h
  list_timeout: 5m
  backoff: {wait_min: 1s, wait_max: 30s, max_retries: 9, multiplier: 2, jitter: 0.2}
  interactive_backoff: {wait_min: 1s, max_retries: 1}
  pool_decay_duration: 30m
`;

describe('config files', () => {
  it('are not needed: the server then listens on loopback', () => {
    const { config, files: read } = loadConfigFiles(
      [`/no/such.yaml,${temporaryDirectory()}`],
      serverConfig,
    );
    expect([config.http, config.https, read]).toEqual([
      { host: '127.0.0.1', port: 5080 },
      undefined,
      [],
    ]);
  });

  it("may hold every key of ScyllaDB Manager's", () => {
    expect(load(EVERY_ORIGINAL_KEY)).toMatchObject({
      http: { host: '', port: 5080 },
      database: { hosts: ['scylla-manager-db'], password: '1234', timeout: 1000, ssl: false },
      logger: { level: 'info' },
      healthcheck: { max_timeout: 250, cql_ping_cron: '@every 15s' },
      backup: { age_max: 0, disk_space_free_min_percent: 5 },
    });
  });

  it('merge deeply in order, and an empty section or file changes nothing', () => {
    const config = load(
      'backup:\n  age_max: 1h\n  disk_space_free_min_percent: 1',
      'backup:\n  age_max: 2h',
      'backup:',
      '# only this',
    );
    expect(config.backup).toMatchObject({ age_max: 7_200_000, disk_space_free_min_percent: 1 });
  });

  it('turn a listener off with an empty value, and add no plain one beside HTTPS', () => {
    expect(load('prometheus:').prometheus).toBeUndefined();
    expect(load('http: :5080', 'http: ""\nhttps: :5443').http).toBeUndefined();
    expect(load('https: :5443').http).toBeUndefined();
  });

  it.each(['0123', '1e5', '12345678901234567890123', 'true', '0x1F', '1.10'])(
    'keep the text of the unquoted token %s',
    (token) => {
      expect(loadConfigFiles(files(`auth_token: ${token}`), agentConfig).config.auth_token).toBe(
        token,
      );
    },
  );

  it("treat the agent's storage sections like any other", () => {
    const loadAgent = (text: string) => loadConfigFiles(files(text), agentConfig).config;
    expect(loadAgent('s3:\n  secret_access_key: 007\ngcs:').s3.secret_access_key).toBe('007');
    expect(() => loadAgent('s3:\n  regoin: x')).toThrow(
      '1.yaml:2: unknown key "s3.regoin", did you mean "s3.region"?',
    );
  });

  it('read yes and no as booleans, and follow anchors', () => {
    const config = load(
      'logger:\n  development: yes\nbackup: &disk\n  disk_space_free_min_percent: 3\nrestore:\n  <<: *disk',
    );
    expect([config.logger.development, config.restore.disk_space_free_min_percent]).toEqual([
      true,
      3,
    ]);
  });

  it('read the same with a byte-order mark, CRLF or UTF-16', () => {
    const windows = `\uFEFF${EVERY_ORIGINAL_KEY.replaceAll('\n', '\r\n')}`;
    const utf16 = Buffer.from(windows, 'utf16le');
    for (const saved of [windows, utf16, Buffer.from(utf16).swap16()])
      expect(load(saved)).toEqual(load(EVERY_ORIGINAL_KEY));
  });

  it.each([
    [
      '\nbackup:\n  age_mx: 1h',
      '2.yaml:3: unknown key "backup.age_mx", did you mean "backup.age_max"?',
    ],
    ['tls_mode: TLSv1.2', '2.yaml:1: unknown key "tls_mode", did you mean "tls_version"?'],
    [
      'repair:\n  agent_client:\n    timeout: 1s',
      '2.yaml:2: unknown key "repair.agent_client", which belongs at the top level',
    ],
    ['tls_cert: a.pem', 'did you mean "tls_cert_file"?'],
    ['level: debug', 'or "logger.level"?'],
    ['backup:\n  age_max: soon', '2.yaml:2: backup.age_max: invalid duration "soon"'],
    [
      'healthcheck:\n  cql_ping_cron: 0 25 * * *',
      '2.yaml:2: healthcheck.cql_ping_cron: invalid cron',
    ],
    ['http: 5080', '2.yaml:1: http: invalid address "5080"'],
    ['http: :1\nhttp: :2', '2.yaml:2: Map keys must be unique'],
    ['backup:\n\tage_max: 1h', '2.yaml:2: '],
    ['just words', '2.yaml: expected lines of the form "key: value"'],
  ])('name the place of the fault in %j', (text, message) => {
    expect(() => load('backup:\n  age_max: 1h', text)).toThrow(message);
  });
});
