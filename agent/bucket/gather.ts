import type { Readable } from 'node:stream';
import { tapBody, type Flow } from './socket-taps.ts';

/**
 * A reply's body in large chunks. Network chunks are 16 to 64 KiB, and handling
 * each costs more than gathering them. One half of the buffer fills while the other is in use.
 */
export async function* gather(body: Readable, buffer: Buffer): AsyncGenerator<Buffer> {
  const half = buffer.length >> 1;
  let [filling, inUse] = [buffer.subarray(0, half), buffer.subarray(half)];
  let filled = 0;
  // What has been decrypted already arrives even after a pause.
  const overflow: Buffer[] = [];
  let end: { error?: Error } | undefined;
  let wake: (() => void) | undefined;
  let source: Flow | undefined;

  function store(chunk: Buffer): void {
    const isInPlace =
      chunk.buffer === filling.buffer && chunk.byteOffset === filling.byteOffset + filled;
    const copied = isInPlace ? chunk.length : chunk.copy(filling, filled);
    filled += copied;
    if (copied < chunk.length) overflow.push(Buffer.from(chunk.subarray(copied)));
  }
  function receive(chunk: Buffer): void {
    store(chunk);
    if (filled < filling.length) return;
    source?.pause();
    wake?.();
  }
  const room = (): Buffer | undefined =>
    filled < filling.length ? filling.subarray(filled) : undefined;
  function finish(error?: Error): void {
    end ??= { error };
    wake?.();
  }

  if (body.destroyed) throw body.errored ?? new Error('the connection closed');
  body
    .on('error', finish)
    .on('end', finish)
    .on('close', () => finish());
  source = tapBody(body, { receive, room }) ?? body.on('data', receive);
  const hasEnded = (): boolean => end !== undefined;
  try {
    for (;;) {
      while (filled < filling.length && !hasEnded()) {
        source.resume();
        await new Promise<void>((resolve) => (wake = resolve));
      }
      if (filled === 0) break;
      const chunk = filling.subarray(0, filled);
      [filling, inUse, filled] = [inUse, filling, 0];
      for (const rest of overflow.splice(0)) store(rest);
      if (filled < filling.length) source.resume();
      yield chunk;
    }
    if (end?.error) throw end.error;
  } finally {
    // The buffer goes back to its pool, so nothing more may land in it.
    filling = Buffer.alloc(0);
    body.destroy();
  }
}
