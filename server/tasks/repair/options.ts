import { isDeepStrictEqual } from 'node:util';
import { isIP } from 'node:net';
import { invalid } from '../../../common/errors.ts';
import { normalizeAddress } from '../../../common/network/address.ts';
import { TableSelection } from '../../../common/tables/table-selection.ts';
import { globFilter } from '../../../common/text/glob.ts';
import { repairProperties, type RepairProperties } from '../../../openapi/manager-api/repair.ts';
import type { RawProperties } from '../../scheduler/task-kind.ts';
import { parseInput } from '../parse-input.ts';

/** What to repair. `purpose` decides only which advice an error gives and what is refused. */
export interface RepairScope extends Omit<RepairProperties, 'continue'> {
  purpose: 'repair' | 'tablet_repair' | 'restore';
  selection: Pick<TableSelection, 'has' | 'warnings' | 'whyEmpty'>;
}

export function parseRepairOptions(raw: RawProperties): RepairProperties {
  const properties = parseInput(repairProperties, raw);
  const { dc, host } = properties;
  // Compiling the patterns checks them.
  scopeOf('repair', properties);
  globFilter(dc);
  if (host !== '' && isIP(normalizeAddress(host)) === 0) {
    throw invalid(`host: ${JSON.stringify(host)} is not an IP address`);
  }
  return properties;
}

export function scopeOf(
  purpose: RepairScope['purpose'],
  properties: RepairProperties,
): RepairScope {
  const selection = new TableSelection(properties.keyspace);
  // The default is nobody's slip.
  const isDefault = isDeepStrictEqual(properties.keyspace, repairProperties.parse({}).keyspace);
  return {
    ...properties,
    purpose,
    selection: isDefault
      ? { has: selection.has, warnings: () => [], whyEmpty: () => [] }
      : selection,
  };
}
