// An earlier release's were as long, and a blob's IDs must all have one length.
const USUAL_ID_BYTES = 42;
const INDEX_BYTES = 2;

/**
 * Names the blocks of one upload. Blocks wait under their blob's name for a week, at most 100,000 of
 * them. An ID that follows from the content makes a repeated upload replace its own blocks, and
 * keeps apart those of another upload to that name.
 */
export class BlockIds {
  /** By the index of the part. */
  readonly chosen: string[] = [];
  #idBytes = USUAL_ID_BYTES;
  #spare: string[] = [];

  choose(index: number, md5: Buffer): string {
    const id = Buffer.alloc(this.#idBytes);
    const position = Buffer.alloc(INDEX_BYTES);
    position.writeUInt16BE(index);
    Buffer.concat([position, md5]).copy(id);
    return (this.chosen[index] = this.#spare.pop() ?? id.toString('base64'));
  }

  /** Goes by the length of the IDs that something else has left. */
  fitLengthOf([id]: readonly string[]): void {
    if (id !== undefined) this.#idBytes = Math.max(Buffer.from(id, 'base64').length, INDEX_BYTES);
  }

  /** For a blob that has no room for one more. No upload has as many parts as there are then. */
  replace(leftovers: readonly string[]): void {
    const own = new Set(this.chosen);
    this.#spare = leftovers.filter((id) => !own.has(id));
  }
}
