/** A copy of a part of a long text. The part itself would keep all of the text in memory. */
export function detached(slice: string): string {
  return Buffer.from(slice).toString();
}
