import { z } from 'zod';
import { PLAIN_NAME } from '../../common/backup-format/plain-name.ts';
import { isToken } from '../../common/tables/token.ts';

/** A name that becomes part of a path on the node, and so must stay one segment. */
export const pathSegment = z
  .string()
  .max(255)
  .regex(PLAIN_NAME, 'must be a plain name, not a path');

export const tableName = z.object({ keyspace: pathSegment, table: pathSegment });

/** Tokens travel as text, because JSON numbers cannot hold 64 bits. */
export const tokenText = z.string().refine(isToken, 'must be a signed 64-bit integer');

/** Only our own snapshots can be named: an empty tag would delete every snapshot on the node. */
export const snapshotTag = z.string().regex(/^sm_\d{14}UTC$/, 'must be a snapshot tag');
