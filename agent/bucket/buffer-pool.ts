import { KiB, MiB } from '../../common/byte-size.ts';
import { sumOf } from '../../common/sum.ts';

export interface Loan {
  /** Exactly as long as was asked, and not cleared. */
  buffer: Buffer;
  release: () => void;
}

interface Waiter {
  capacity: number;
  lend: (buffer: Buffer) => void;
}

const SMALLEST = 64 * KiB;
const LARGEST_POWER_OF_TWO = 8 * MiB;
const IDLE_MS = 30_000;
const PAGE = 4 * KiB;

// V8 gives a resizable buffer whole pages of its own, where others lie anywhere in malloc's memory.
const ResizableBuffer = ArrayBuffer as new (
  length: number,
  options: { maxByteLength: number },
) => ArrayBuffer;

/**
 * Reused buffers under one budget. Reuse saves the page faults and full collections that a fresh
 * buffer for each part costs; the budget keeps memory flat however many transfers run.
 */
export class BufferPool {
  readonly #budget: number;
  readonly #free: Buffer[] = [];
  readonly #waiters = new Set<Waiter>();
  readonly #idleTimer = setTimeout(() => this.#free.splice(0), IDLE_MS).unref();
  #lent = 0;

  constructor(budget: number) {
    this.#budget = budget;
  }

  /** Waits its turn for room. A buffer larger than the budget is lent when no other is out. */
  async borrow(size: number, signal?: AbortSignal): Promise<Loan> {
    signal?.throwIfAborted();
    const whole = await new Promise<Buffer>((resolve, reject) => {
      const giveUp = (): void => {
        this.#waiters.delete(waiter);
        reject(signal?.reason);
        this.#serve();
      };
      const waiter: Waiter = {
        capacity: capacityFor(size),
        lend(buffer) {
          signal?.removeEventListener('abort', giveUp);
          resolve(buffer);
        },
      };
      this.#waiters.add(waiter);
      this.#serve();
      if (this.#waiters.has(waiter)) signal?.addEventListener('abort', giveUp, { once: true });
    });
    return { buffer: whole.subarray(0, size), release: () => this.#takeBack(whole) };
  }

  #takeBack(buffer: Buffer): void {
    this.#lent -= buffer.length;
    this.#free.push(buffer);
    this.#idleTimer.refresh();
    this.#serve();
  }

  #serve(): void {
    for (const waiter of this.#waiters) {
      if (this.#lent > 0 && this.#lent + waiter.capacity > this.#budget) return;
      this.#waiters.delete(waiter);
      const buffer = this.#reuse(waiter.capacity) ?? this.#allocate(waiter.capacity);
      this.#lent += buffer.length;
      waiter.lend(buffer);
    }
  }

  #reuse(capacity: number): Buffer | undefined {
    const indexUpTo = (most: number): number =>
      this.#free.findLastIndex(({ length }) => length >= capacity && length <= most);
    let index = indexUpTo(capacity);
    // A buffer that is dropped to make room stays in memory until the next full collection.
    if (index < 0) index = indexUpTo(this.#hasRoomFor(capacity) ? 2 * capacity : this.#budget);
    return index < 0 ? undefined : this.#free.splice(index, 1)[0];
  }

  #hasRoomFor(capacity: number): boolean {
    return sumOf(this.#free, ({ length }) => length) + this.#lent + capacity <= this.#budget;
  }

  #allocate(capacity: number): Buffer {
    while (this.#free.length > 0 && !this.#hasRoomFor(capacity)) this.#free.shift();
    return Buffer.from(new ResizableBuffer(capacity, { maxByteLength: capacity }), 0, capacity);
  }
}

/** As writes past the page cache demand. */
export function isPageAligned({ buffer, byteOffset }: Buffer): boolean {
  return 'resizable' in buffer && buffer.resizable === true && byteOffset % PAGE === 0;
}

function capacityFor(size: number): number {
  if (size > LARGEST_POWER_OF_TWO) return Math.ceil(size / MiB) * MiB;
  return 2 ** Math.ceil(Math.log2(Math.max(size, SMALLEST)));
}

// Two pools, so that a stalled upload does not hold up a restore.
export const uploadBuffers = new BufferPool(40 * MiB);
export const downloadBuffers = new BufferPool(40 * MiB);
