import type { Limitation } from '../../../../../openapi/node-api/limitations.ts';
import { Cursor } from '../../../../schema/cql/cursor.ts';
import { findInOption } from '../../../../schema/cql/options.ts';
import { readPrimaryKey, type Statement } from '../../../../schema/cql/statement.ts';
import { editObject } from '../../../../schema/move-object.ts';
import { replicaCount, usesTablets } from '../../../../schema/replication.ts';
import {
  describeObject,
  isAboutLog,
  type Schema,
  type SchemaObject,
} from '../../../../schema/schema.ts';

/** Why the cluster has a limitation, if it does. */
export type Limitations = (name: Limitation) => string | undefined;

/** The object with the mode `timeout` wherever the cluster would refuse `repair`. */
export function fitTombstoneGc(
  object: SchemaObject,
  target: Schema,
  limitation: Limitations,
  warn: (warning: string) => void,
): SchemaObject {
  const keyspace = target.find('keyspace', object.keyspace);
  if (!keyspace) return object;
  const reasonAgainst = (statement: Statement): string | undefined =>
    whyNoRepairMode(keyspace, limitation) ??
    (isColocated(object, statement, target) ? limitation('repairModeWhenColocated') : undefined);

  return editObject(object, (statement) => {
    const mode = findInOption(statement.cql, 'tombstone_gc', 'mode');
    const reason = mode?.value === 'repair' ? reasonAgainst(statement) : undefined;
    if (!mode || reason === undefined) return [];
    warn(timeoutInstead(describeObject({ ...object, name: statement.subject.name }), reason));
    return [{ ...mode, text: "'timeout'" }];
  });
}

export function whyNoRepairMode(
  keyspace: SchemaObject | undefined,
  limitation: Limitations,
): string | undefined {
  return keyspace && replicaCount(keyspace) === 1
    ? limitation('repairModeAtOneReplica')
    : undefined;
}

export function timeoutInstead(subject: string, reason: string): string {
  return `${subject} gets the tombstone_gc mode timeout instead of repair: ${reason}`;
}

function isColocated(object: SchemaObject, statement: Statement, target: Schema): boolean {
  const { kind, keyspace: name, baseTable = '' } = object;
  if (kind === 'table') return isAboutLog(object, statement);
  const [keyspace, base] = [target.find('keyspace', name), target.find('table', name, baseTable)];
  const cursor = new Cursor(statement.cql);
  if (kind !== 'view' || !keyspace || !usesTablets(keyspace)) return false;
  if (!cursor.skipPast('primary', 'key', '(')) return false;
  const keys = [readPrimaryKey(cursor).partitionKey, base?.statements[0].partitionKey];
  return JSON.stringify(keys[0]) === JSON.stringify(keys[1]);
}
