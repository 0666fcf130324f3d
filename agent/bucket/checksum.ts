import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { DrydockError } from '../../common/errors.ts';
import type { Checksum } from './bucket.ts';

/** The bytes are not the expected ones. Trying again does not help. */
export class ChecksumMismatch extends DrydockError {
  readonly actual: Checksum;

  constructor(message: string, actual: Checksum) {
    super('failed', message);
    this.actual = actual;
  }
}

export const EMPTY_CHECKSUM: Checksum = { size: 0, crc32: 0 };

const WHY_UNDECRYPTABLE = {
  plain: 'is not encrypted, though its location is',
  altered: 'does not decrypt: it was cut short or altered',
  'other key': "is not encrypted with any of this agent's keys",
};

/** An object that an encrypted location should not hold. */
export class Undecryptable extends ChecksumMismatch {
  readonly reason: keyof typeof WHY_UNDECRYPTABLE;
  /** Completes "the object …". */
  readonly problem: string;

  constructor(path: string, reason: keyof typeof WHY_UNDECRYPTABLE) {
    super(`${path} ${WHY_UNDECRYPTABLE[reason]}`, EMPTY_CHECKSUM);
    this.reason = reason;
    this.problem = WHY_UNDECRYPTABLE[reason];
  }
}

/** For `catch`: gives that error as a value, and throws any other. */
export function keepIfUndecryptable(error: unknown): Undecryptable {
  if (error instanceof Undecryptable) return error;
  throw error;
}

export function extendChecksum(checksum: Checksum, bytes: Uint8Array): Checksum {
  // zlib answers an empty buffer that has no memory behind it with 0, whatever came before.
  if (bytes.length === 0) return checksum;
  return { size: checksum.size + bytes.length, crc32: crc32(bytes, checksum.crc32) };
}

/** Compares what is known of `expected`. `subject` names the file or object in the error. */
export function requireChecksum(
  subject: string,
  actual: Checksum,
  expected: Partial<Checksum> = {},
): void {
  if (expected.size !== undefined && expected.size !== actual.size) {
    throw new ChecksumMismatch(
      `${subject} is damaged: it has ${actual.size} bytes, expected ${expected.size}`,
      actual,
    );
  }
  if (expected.crc32 !== undefined && expected.crc32 !== actual.crc32) {
    throw new ChecksumMismatch(
      `${subject} is damaged: its CRC-32 is ${actual.crc32}, expected ${expected.crc32}`,
      actual,
    );
  }
}

/** The checksum of two runs of bytes end to end, which saves a second pass over each part. */
export function joinChecksums(first: Checksum, second: Checksum): Checksum {
  // Appending n bytes multiplies the first CRC by x^(8n); the power comes from repeated squaring.
  let shifted = first.crc32;
  let power = X_TO_THE_8;
  for (let bytes = second.size; bytes > 0 && shifted !== 0; bytes = Math.floor(bytes / 2)) {
    if (bytes % 2 === 1) shifted = multiplyPolynomials(shifted, power);
    power = multiplyPolynomials(power, power);
  }
  return { size: first.size + second.size, crc32: (shifted ^ second.crc32) >>> 0 };
}

// In CRC-32's reflected notation the highest bit is x^0.
const X_TO_THE_8 = 1 << 23;
const CRC32_POLYNOMIAL = 0xedb88320;

function multiplyPolynomials(left: number, right: number): number {
  let product = 0;
  for (let bit = 31, term = right; bit >= 0; bit--) {
    if ((left >>> bit) & 1) product ^= term;
    term = term & 1 ? (term >>> 1) ^ CRC32_POLYNOMIAL : term >>> 1;
  }
  return product;
}

/** As stores take it in `Content-MD5`. */
export function md5Base64(bytes: Uint8Array | string): string {
  return createHash('md5').update(bytes).digest('base64');
}
