import { summarize } from '../../../common/text/summarize.ts';
import type { DrillResult } from '../../../openapi/manager-api/drill.ts';
import { describeDrill } from '../report/wording.ts';
import { eventId, type Occurrence } from './event.ts';

const TABLES_TO_LIST = 100;

export function drillEvent(drill: DrillResult, undrilled: string[]): Occurrence {
  const type = drill.passed ? 'drill_passed' : 'drill_failed';
  const rest = undrilled.length > 0 ? `; no drill has restored ${summarize(undrilled)} yet` : '';
  return {
    id: eventId(type, drill.run_id),
    type,
    time: drill.ended_at,
    message: describeDrill(drill) + rest,
    drill,
    undrilled_table_count: undrilled.length,
    undrilled_tables: undrilled.slice(0, TABLES_TO_LIST),
  };
}
