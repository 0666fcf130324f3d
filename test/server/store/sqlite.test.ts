import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { describe, expect, it } from 'vitest';
import { migrate } from '../../../server/store/sqlite/migrations.ts';
import { SqliteStore } from '../../../server/store/sqlite/sqlite-store.ts';
import { defineCollection } from '../../../server/store/store.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { temporaryDirectory } from '../../support/test-server.ts';
import { storeContract } from './store-contract.ts';

const clock = new FakeClock();
const newPath = () => join(temporaryDirectory(), 'state.db');

describe('the SQLite store', () => {
  storeContract(() => {
    const path = newPath();
    return {
      open: async () => new SqliteStore(path, clock),
      passTime: async (ms) => clock.advance(ms),
    };
  });
});

describe('the state file', () => {
  it('is private, and serves one server at a time', async () => {
    const path = newPath();
    const first = new SqliteStore(path, clock);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(() => new SqliteStore(path, clock)).toThrow('another server is using it');
    await first.close();
    await new SqliteStore(path, clock).close();
  });

  it('gives up the space of expired records', async () => {
    const path = newPath();
    const store = new SqliteStore(path, clock);
    await store.put(defineCollection('notes'), 'p', 'old', 1, { ttlMs: 1 });
    clock.advance(1);
    await store.put(defineCollection('notes'), 'q', 'new', 1);
    await store.close();
    expect(new Sqlite(path).prepare('SELECT key FROM records').pluck().all()).toEqual(['new']);
  });

  it('is refused untouched if a newer release wrote it, or if it is something else', () => {
    const path = newPath();
    const newer = new Sqlite(path);
    newer.pragma('user_version = 999');
    newer.close();
    const bytes = readFileSync(path);
    expect(() => new SqliteStore(path, clock)).toThrow('written by a newer release (format 999');
    expect(readFileSync(path)).toEqual(bytes);

    writeFileSync(path, 'not a database, but long enough to have a header');
    expect(() => new SqliteStore(path, clock)).toThrow(`cannot open the state file ${path}`);
  });

  it('is migrated in numeric order, each step once and whole or not at all', () => {
    const db = new Sqlite(':memory:');
    const step = (version: number) => `INSERT INTO steps VALUES (${version})`;
    const released = { 1: 'CREATE TABLE steps (version)', 9: step(9) };
    migrate(db, released);
    expect(() => migrate(db, { 11: step(11), 10: `${step(10)}; nonsense`, ...released })).toThrow(
      'syntax',
    );
    migrate(db, { 11: step(11), 10: step(10), ...released });
    expect(db.prepare('SELECT version FROM steps').pluck().all()).toEqual([9, 10, 11]);
  });
});
