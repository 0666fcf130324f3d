import { kindOf, messageOf } from '../../common/errors.ts';
import type { Inspection } from '../../openapi/node-api/validate.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import { requireThawed } from '../bucket/object-reads.ts';
import type { FileUse } from './file-uses.ts';
import { inspectEach } from './inspect-each.ts';

/** Those of the archived copies that cannot be read now. To a restore they are as good as missing. */
export function findFrozen(
  bucket: Bucket,
  archived: readonly FileUse[],
  options: CallOptions,
): Promise<Inspection> {
  return inspectEach(archived, options, async ({ key, tags }) => {
    try {
      await requireThawed(bucket, key, options);
      return [];
    } catch (error) {
      if (kindOf(error) !== 'conflict') throw error;
      const problem = messageOf(error).replace(/^.*: it (?=is archived)/s, '');
      return [{ key, tags, kind: 'missing', problem, evident: false }];
    }
  });
}
