import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { sumOf } from '../../../common/sum.ts';
import type { Usage } from './figures.ts';

const TICKS_PER_SECOND = 100;
const RESET_PEAK = '5';

function cpuSeconds(pid: number) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]!.split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** Gives a function that tells what share of the machine's time its host has taken away since. */
export function watchStolenTime() {
  const ticks = () => readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number);
  const before = ticks();
  return () => {
    const spent = ticks().map((count, kind) => count - before[kind]!);
    return spent.at(-1)! / sumOf(spent, (count) => count);
  };
}

/** Resident memory: now, or at its peak. */
export function memoryMiB(pid: number, field: 'VmRSS' | 'VmHWM') {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)![1]) / 1024;
}

export async function secondsFor(work: () => Promise<unknown>) {
  const startedAt = performance.now();
  await work();
  return (performance.now() - startedAt) / 1000;
}

/** What a running process uses while the work is done. */
export async function usageOf(
  { pid }: { pid?: number },
  work: () => Promise<unknown>,
): Promise<Usage> {
  writeFileSync(`/proc/${pid}/clear_refs`, RESET_PEAK);
  const before = cpuSeconds(pid!);
  const wall = await secondsFor(work);
  return { wall, cpu: cpuSeconds(pid!) - before, peakMiB: memoryMiB(pid!, 'VmHWM') };
}

/** Runs a command to its end, without this process's settings. */
export async function usageOfCommand(command: string[]): Promise<Usage> {
  const { stderr } = await promisify(execFile)('time', ['-f', '%e %U %S %M', ...command], {
    env: { PATH: process.env.PATH },
  });
  const [wall, user, system, kib] = stderr.trim().split('\n').at(-1)!.split(' ').map(Number);
  return { wall, cpu: user + system, peakMiB: kib / 1024 };
}
