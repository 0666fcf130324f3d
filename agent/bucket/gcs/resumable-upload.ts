import { createHash } from 'node:crypto';
import { z } from 'zod';
import { failed, messageOf, unavailable } from '../../../common/errors.ts';
import type { CallOptions } from '../bucket.ts';
import type { Part, Upload } from '../driver.ts';
import { parseReply, type GcsClient, type GcsReply } from './gcs-client.ts';

const storedObject = z.object({ md5Hash: z.string().optional() });

/** An upload session. It takes its parts in order, and the last one commits the object. */
export class ResumableUpload implements Upload {
  readonly #gcs: GcsClient;
  readonly #session: string;
  readonly #size: number;
  readonly #md5 = createHash('md5');
  #lastIndex = -1;
  #final: GcsReply | undefined;

  constructor(gcs: GcsClient, session: string, size: number) {
    this.#gcs = gcs;
    this.#session = session;
    this.#size = size;
  }

  async sendPart({ index, offset, bytes }: Part, options: CallOptions): Promise<void> {
    const isRepeat = index === this.#lastIndex;
    if (!isRepeat) this.#md5.update(bytes);
    this.#lastIndex = index;

    const end = offset + bytes.length;
    const headers: Record<string, string> =
      end === this.#size ? { 'x-goog-hash': `md5=${this.#digest()}` } : {};
    // GCS may have kept any share of a request that failed, and even of one that did not.
    let stored = isRepeat ? await this.#put('*', [], headers, options) : offset;
    if (stored < offset) {
      throw failed(`GCS kept only ${stored} of the ${offset} bytes that it had confirmed`);
    }
    while (stored < end) {
      const before = stored;
      const rest = bytes.subarray(stored - offset);
      stored = await this.#put(`${stored}-${end - 1}`, [rest], headers, options);
      if (stored <= before) throw unavailable('GCS kept nothing of a part');
    }
  }

  async commit(): Promise<void> {
    if (this.#final === undefined)
      throw failed('GCS has every byte, but did not finish the upload');
    const { md5Hash } = parseReply(storedObject, this.#final);
    if (md5Hash && md5Hash !== this.#digest())
      throw failed('GCS stored other bytes than were sent');
  }

  async abort({ signal }: CallOptions): Promise<void> {
    await this.#gcs.call({ method: 'DELETE', path: this.#session, signal });
  }

  /** Gives the number of bytes that the session holds. */
  async #put(
    range: string,
    body: Buffer[],
    headers: Record<string, string>,
    { signal }: CallOptions,
  ): Promise<number> {
    const reply = await this.#gcs
      .call({
        method: 'PUT',
        path: this.#session,
        headers: { ...headers, 'content-range': `bytes ${range}/${this.#size}` },
        body,
        signal,
      })
      .catch((error: unknown) => {
        // The MD5 is of the whole object, so sending this part again cannot help.
        throw /MD5/.test(messageOf(error)) ? failed(messageOf(error), error) : error;
      });
    if (reply.status === 308)
      return Number(/-(\d+)$/.exec(reply.headers.range ?? '')?.[1] ?? -1) + 1;
    this.#final = reply;
    return this.#size;
  }

  #digest(): string {
    return this.#md5.copy().digest('base64');
  }
}
