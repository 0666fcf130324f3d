import { formatSpan, type WireTime } from '../../common/time/wire-time.ts';
import type { RunReply } from '../../openapi/manager-api/run.ts';
import { field, type Lines } from '../format/lines.ts';
import { formatTime } from '../format/time.ts';

type RunFacts = Pick<RunReply, 'id' | 'status' | 'cause'> & {
  start_time: WireTime;
  end_time?: WireTime;
};

// An IPv4 or IPv6 address that introduces one node's part of a cause.
const NODE_PREFIX = /(?<=^|[:;] )(?=(?:\d+(?:\.\d+){3}|[\da-f]{0,4}(?::[\da-f]{0,4}){2,7}): )/g;

/** The lines that every progress report starts with. */
export function runHeader(run: RunFacts, stage?: string): Lines {
  const showsStage = stage && run.status !== 'NEW' && run.status !== 'DONE';
  return [
    `Run:\t\t${run.id}`,
    `Status:\t\t${run.status}${showsStage ? ` (${stage})` : ''}`,
    field('Cause:\t\t', run.cause?.replace(NODE_PREFIX, '\n ').replaceAll(' \n', '\n')),
    field('Start time:\t', formatTime(run.start_time)),
    field('End time:\t', formatTime(run.end_time)),
    `Duration:\t${formatSpan(run.start_time, run.end_time)}`,
  ];
}
