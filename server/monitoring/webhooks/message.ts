import { createHmac } from 'node:crypto';
import { SECOND } from '../../../common/time/duration.ts';
import type { Webhook } from './config.ts';
import type { EventType, WebhookEvent } from './event.ts';

const SLACK_TEXT_LIMIT = 3000;
const SLACK_ICONS: Record<EventType, string> = {
  task_failed: ':red_circle:',
  task_recovered: ':white_check_mark:',
  backup_overdue: ':red_circle:',
  repair_deadline_near: ':warning:',
  repair_deadline_passed: ':red_circle:',
  drill_passed: ':white_check_mark:',
  drill_failed: ':red_circle:',
};

/** The request for one attempt. The signature covers the time, so a receiver can refuse a replay. */
export function messageFor(
  { format, secret }: Webhook,
  event: WebhookEvent,
  now: number,
): { headers: Record<string, string>; body: string } {
  const body = JSON.stringify(format === 'slack' ? { text: slackText(event) } : event);
  const timestamp = String(Math.floor(now / SECOND));
  const sign = (): string =>
    createHmac('sha256', secret).update(`${timestamp}.${body}`).digest('hex');
  return {
    body,
    headers: {
      'content-type': 'application/json',
      'drydock-event-id': event.id,
      'drydock-timestamp': timestamp,
      ...(secret !== '' && { 'drydock-signature': `sha256=${sign()}` }),
    },
  };
}

function slackText({ type, cluster, message }: WebhookEvent): string {
  // Unescaped, a name or a cause could hold a link, or call the whole channel.
  const text = `*${cluster.name || cluster.id}*: ${message}`
    .slice(0, SLACK_TEXT_LIMIT)
    .replaceAll('&', '&amp;')
    .replaceAll('<', '&lt;')
    .replaceAll('>', '&gt;');
  return `${SLACK_ICONS[type]} ${text}`;
}
