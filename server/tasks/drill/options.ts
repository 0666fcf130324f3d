import { parseLocation, type Location } from '../../../common/backup-format/location.ts';
import { invalid, withContext } from '../../../common/errors.ts';
import { TableSelection } from '../../../common/tables/table-selection.ts';
import { drillProperties } from '../../../openapi/manager-api/drill.ts';
import type { RawProperties } from '../../scheduler/task-kind.ts';
import { formatDcLimit, parseDcLimit } from '../dc-limit.ts';
import { parseInput } from '../parse-input.ts';

export interface DrillOptions {
  locations: Location[];
  sourceClusterId?: string;
  selection: TableSelection;
  /** -1 is no limit. */
  maxSize: number;
  rateLimit: string[];
}

// A drill often shares the cluster with its users.
const DEFAULT_RATE_LIMIT = ['100'];

export function parseDrillOptions(raw: RawProperties): DrillOptions {
  const given = parseInput(drillProperties, raw);
  if (given.location.length === 0)
    throw invalid('missing location; give one with --location, such as s3:my-backups');
  const limits = given.rate_limit.length > 0 ? given.rate_limit : DEFAULT_RATE_LIMIT;
  return {
    locations: given.location.map(parseLocation),
    sourceClusterId: given.source_cluster_id,
    selection: withContext('keyspace', () => new TableSelection(given.keyspace)),
    maxSize: given.max_size,
    rateLimit: withContext('rate_limit', () => limits.map(parseDcLimit).map(formatDcLimit)),
  };
}
