const FIRST_LINE = Buffer.from('age-encryption.org/v1\n');

export function startsLikeAgeFile(bytes: Buffer): boolean {
  return FIRST_LINE.equals(bytes.subarray(0, FIRST_LINE.length));
}
