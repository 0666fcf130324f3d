import type { Session } from 'node:inspector/promises';
import { setFlagsFromString } from 'node:v8';
import { MiB } from '../byte-size.ts';
import { SECOND } from '../time/duration.ts';

const LOOK_EVERY_MS = 5 * SECOND;
const IDLE_SHARE_OF_A_CORE = 0.015;
const GROWTH_WORTH_A_COLLECTION = 10 * MiB;

/** V8 sizes its heap as if it had the machine to itself, and keeps it after a burst of work. */
export function keepHeapSmall(): void {
  // By default garbage may grow to three times the live heap.
  setFlagsFromString('--heap-growing-percent=50');

  let session: Session | undefined;
  let settledBytes = process.memoryUsage.rss();
  let earlier = process.cpuUsage();

  async function shrinkIfIdle(): Promise<void> {
    const { user, system } = process.cpuUsage(earlier);
    const isIdle = (user + system) / 1000 < IDLE_SHARE_OF_A_CORE * LOOK_EVERY_MS;
    earlier = process.cpuUsage();
    const bytes = process.memoryUsage.rss();
    settledBytes = Math.min(settledBytes, bytes);
    if (!isIdle || bytes < settledBytes + GROWTH_WORTH_A_COLLECTION) return;
    settledBytes = bytes;
    if (!session) {
      // The session is within this process and opens no port. No other call also frees the pages.
      session = new (await import('node:inspector/promises')).Session();
      session.connect();
    }
    await session.post('HeapProfiler.collectGarbage');
  }

  // A Node that was built without the inspector only keeps its memory.
  setInterval(() => void shrinkIfIdle().catch(() => undefined), LOOK_EVERY_MS).unref();
}
