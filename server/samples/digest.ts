import { createHash, type Hash } from 'node:crypto';
import type { CqlTypeInfo } from '../cluster/cql-session.ts';

const DIGEST_BYTES = 8;
const USER_TYPE = 0x30;

/** A digest of values as the driver gives them, and roughly how many bytes they have. */
export function digestOf(salt: string, value: unknown): { digest: string; bytes: number } {
  const hash = createHash('sha256').update(salt);
  const bytes = feed(hash, value);
  return { digest: hash.digest().toString('base64url', 0, DIGEST_BYTES), bytes };
}

function feed(hash: Hash, value: unknown): number {
  if (value === null || value === undefined) {
    hash.update('-');
    return 0;
  }
  const parts = partsOf(value);
  if (parts) {
    hash.update(`[${parts.length}`);
    return parts.reduce<number>((bytes, part) => bytes + feed(hash, part), 0);
  }
  const scalar = Buffer.isBuffer(value) ? value : Buffer.from(textOf(value));
  hash.update(`:${scalar.length}:`).update(scalar);
  return scalar.length;
}

function partsOf(value: NonNullable<unknown>): unknown[] | undefined {
  if (typeof value !== 'object' || Buffer.isBuffer(value)) return undefined;
  if (Symbol.iterator in value) return [...(value as Iterable<unknown>)];
  if (Object.getPrototypeOf(value) !== Object.prototype) {
    return 'elements' in value ? (value.elements as unknown[]) : undefined;
  }
  // A user type's fields may since have been renamed, or followed by new ones.
  const fields = Object.values(value);
  return fields.slice(0, fields.findLastIndex((field) => field !== null) + 1);
}

function textOf(value: { toString(): string }): string {
  // A date's own text depends on the machine's time zone.
  return (value instanceof Date ? value.getTime() : value).toString();
}

/** The same for two types whose equal values have equal digests, whatever their user types are called. */
export function shapeOf({ code, info }: CqlTypeInfo): string {
  if (code === USER_TYPE) return 'udt';
  const inner = [info].flat().filter(isType);
  return inner.length > 0 ? `${code}<${inner.map(shapeOf).join()}>` : String(code);
}

function isType(info: unknown): info is CqlTypeInfo {
  return typeof info === 'object' && info !== null && 'code' in info;
}
