import type { Session } from 'node:inspector/promises';
import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { MiB } from '../byte-size.ts';
import { SECOND } from '../time/duration.ts';

const LOOK_EVERY_MS = 5 * SECOND;
const IDLE_SHARE_OF_A_CORE = 0.015;
const GROWTH_WORTH_A_COLLECTION = 10 * MiB;
const YOUNG_BYTES_WORTH_DOUBLING = 3 * MiB;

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

/**
 * Stops V8 from doubling its young generation at 4 MiB, where it would go on to 16 and keep two of
 * them. Its own limit can be set only on Node's command line.
 */
export function limitYoungGeneration(): void {
  let factor = 2;
  new PerformanceObserver(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
    const bytes = young ? young.space_used_size + young.space_available_size : 0;
    // It shrinks while the program is idle, and may then grow again.
    const wanted = bytes < YOUNG_BYTES_WORTH_DOUBLING ? 2 : 1;
    if (wanted !== factor) setFlagsFromString(`--semi-space-growth-factor=${wanted}`);
    factor = wanted;
  }).observe({ entryTypes: ['gc'] });
}
