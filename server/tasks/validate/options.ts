import { parseLocation } from '../../../common/backup-format/location.ts';
import { validateProperties } from '../../../openapi/manager-api/validate.ts';
import type { RawProperties } from '../../scheduler/task-kind.ts';
import { parseDcLimit, type DcLimit } from '../dc-limit.ts';
import { parseInput } from '../parse-input.ts';

export interface ValidateOptions {
  /** Empty for those of the backup tasks. */
  locations: string[];
  deleteOrphans: boolean;
  parallel: number;
  readPercent: number;
  rateLimits: DcLimit[];
}

const DEFAULT_RATE_LIMIT: DcLimit = { limit: 100 };

export function parseValidateOptions(raw: RawProperties): ValidateOptions {
  const given = parseInput(validateProperties, raw);
  for (const location of given.location) parseLocation(location);
  return {
    locations: given.location,
    deleteOrphans: given.delete_orphaned_files,
    parallel: given.parallel,
    readPercent: given.read_data,
    rateLimits:
      given.rate_limit.length > 0 ? given.rate_limit.map(parseDcLimit) : [DEFAULT_RATE_LIMIT],
  };
}
