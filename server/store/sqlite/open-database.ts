import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import Sqlite, { type Database } from 'better-sqlite3';
import { codeOf, conflict, inContext } from '../../../common/errors.ts';
import { keepAlive } from './keep-alive.ts';
import { migrate } from './migrations.ts';

export interface OpenDatabase {
  db: Database;
  close(): void;
}

/** Opens or creates the state file for this process alone, in the latest format. */
export function openDatabase(path: string): OpenDatabase {
  const handles: Database[] = [];
  const close = (): void => handles.toReversed().forEach((handle) => handle.close());
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    // The lock has a file of its own, so that `sqlite3 .backup` can read the state meanwhile.
    const lock = keepAlive(new Sqlite(`${path}.lock`, { timeout: 0 }));
    handles.push(lock);
    holdExclusively(lock);

    // It holds tokens and passwords, and SQLite gives its journal the same mode.
    closeSync(openSync(path, 'a', 0o600));
    const db = keepAlive(new Sqlite(path));
    handles.push(db);
    migrate(db);
    db.exec('PRAGMA journal_mode = WAL');
    db.exec('PRAGMA synchronous = FULL');
    // A secret that is replaced or sealed must not linger in free space.
    db.exec('PRAGMA secure_delete = ON');
    return { db, close };
  } catch (error) {
    close();
    throw inContext(`cannot open the state file ${path}`, error);
  }
}

// The system releases the lock when the process ends, however it ends.
function holdExclusively(lock: Database): void {
  try {
    lock.exec('PRAGMA journal_mode = MEMORY');
    lock.exec('BEGIN EXCLUSIVE');
  } catch (error) {
    if (codeOf(error) !== 'SQLITE_BUSY') throw error;
    throw conflict('another server is using it: stop that one, or set another data_dir', error);
  }
}
