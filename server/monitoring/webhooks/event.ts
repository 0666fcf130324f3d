import { createHash } from 'node:crypto';
import type { DrillResult } from '../../../openapi/manager-api/drill.ts';
import type { TableDeadline } from '../../tasks/repair/deadlines.ts';

export const EVENT_TYPES = [
  'task_failed',
  'task_recovered',
  'backup_overdue',
  'repair_deadline_near',
  'repair_deadline_passed',
  'drill_passed',
  'drill_failed',
] as const;
export type EventType = (typeof EVENT_TYPES)[number];

/** The body of a plain JSON message. It waits in the store, so later releases must read it. */
export interface WebhookEvent {
  id: string;
  type: EventType;
  time: string;
  cluster: { id: string; name: string };
  message: string;
  task?: { id: string; type: string; name: string };
  run_id?: string;
  cause?: string;
  last_backup?: string | null;
  drill?: DrillResult;
  undrilled_table_count?: number;
  undrilled_tables?: string[];
  table_count?: number;
  tables?: Pick<TableDeadline, 'keyspace' | 'table' | 'deadline'>[];
}

export type Occurrence = Omit<WebhookEvent, 'cluster'>;

/** Made from what happened, so an event that is noticed again after a crash has the same ID. */
export function eventId(type: EventType, ...identity: unknown[]): string {
  const hash = createHash('sha256').update(JSON.stringify([type, ...identity]));
  return hash.digest('hex').slice(0, 32);
}
