import { Readable } from 'node:stream';
import type { BlockBlobClient } from '@azure/storage-blob';
import { codeOf } from '../../../common/errors.ts';
import type { CallOptions } from '../bucket.ts';
import { md5Base64 } from '../checksum.ts';
import type { Part, Upload } from '../driver.ts';
import { slicesOf } from '../http-exchange.ts';
import { translate } from './azure-container.ts';
import { BlockIds } from './block-ids.ts';

const OTHER_LENGTH = 'InvalidBlobOrBlock';
const TOO_MANY = 'BlockCountExceedsLimit';

/** A blob on its way, block by block. */
export class BlockUpload implements Upload {
  readonly #blob: () => BlockBlobClient;
  readonly #tier: string | undefined;
  readonly #ids = new BlockIds();

  constructor(blob: () => BlockBlobClient, tier: string | undefined) {
    this.#blob = blob;
    this.#tier = tier;
  }

  async sendPart({ index, bytes }: Part, { signal: abortSignal }: CallOptions): Promise<void> {
    const transactionalContentMD5 = md5(bytes);
    const stage = (): Promise<unknown> => {
      const id = this.#ids.choose(index, transactionalContentMD5);
      const options = { abortSignal, transactionalContentMD5 };
      return this.#blob().stageBlock(id, bodyOf(bytes), bytes.length, options);
    };
    const makeRoom = async (error: unknown): Promise<unknown> => {
      const code = codeOf(error);
      if (code !== OTHER_LENGTH && code !== TOO_MANY) throw error;
      const { uncommittedBlocks = [], committedBlocks = [] } = await this.#blob().getBlockList(
        'all',
        { abortSignal },
      );
      this.#ids.fitLengthOf([...uncommittedBlocks, ...committedBlocks].map(({ name }) => name));
      if (code === TOO_MANY) this.#ids.replace(uncommittedBlocks.map(({ name }) => name));
      return stage();
    };
    // Both may stand in the way, and Azure tells of one at a time.
    await stage().catch(makeRoom).catch(makeRoom).catch(translate);
  }

  async commit({ signal }: CallOptions): Promise<void> {
    await this.#blob()
      .commitBlockList(this.#ids.chosen, { abortSignal: signal, tier: this.#tier })
      .catch(translate);
  }

  // There is no call for it: Azure drops uncommitted blocks at the next commit, or after a week.
  async abort(): Promise<void> {}
}

export function bodyOf(bytes: Buffer): () => Readable {
  return () => Readable.from(slicesOf(bytes));
}

export function md5(bytes: Buffer): Buffer {
  return Buffer.from(md5Base64(bytes), 'base64');
}
