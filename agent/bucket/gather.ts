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

  function advance(count: number): void {
    filled += count;
    if (filled < filling.length) return;
    source?.pause();
    wake?.();
  }
  function receive(chunk: Buffer): void {
    const copied = chunk.copy(filling, filled);
    if (copied < chunk.length) overflow.push(Buffer.from(chunk.subarray(copied)));
    advance(copied);
  }
  function room(): Uint8Array | undefined {
    const length = filling.length - filled;
    // Over TLS this is asked for every 16 KiB, and a `Buffer` takes longer to make.
    return length > 0
      ? new Uint8Array(filling.buffer, filling.byteOffset + filled, length)
      : undefined;
  }
  function finish(error?: Error): void {
    end ??= { error };
    wake?.();
  }

  if (body.destroyed) throw body.errored ?? new Error('the connection closed');
  body
    .on('error', finish)
    .on('end', finish)
    .on('close', () => finish());
  source = tapBody(body, { receive, room, advance }) ?? body.on('data', receive);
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
      for (const rest of overflow.splice(0)) receive(rest);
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
