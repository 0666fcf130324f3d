import { messageOf } from '../../../common/errors.ts';

export type RefusalReason = 'already_exists' | 'unauthorized' | 'invalid';

const REFUSALS: Readonly<Record<number, RefusalReason>> = {
  0x2000: 'invalid',
  0x2100: 'unauthorized',
  0x2200: 'invalid',
  0x2300: 'invalid',
  0x2400: 'already_exists',
};

/** The protocol's error code, if a node answered with one. */
export function cqlCodeOf(error: unknown): number | undefined {
  const code = error instanceof Error && 'code' in error ? error.code : undefined;
  return typeof code === 'number' ? code : undefined;
}

/** Why the node turned the statement down, if that is what the driver's error says. */
export function refusalOf(error: unknown): RefusalReason | undefined {
  return REFUSALS[cqlCodeOf(error) ?? -1];
}

// The driver wraps the real cause in a long "All host(s) tried for query failed".
export function causesOf(error: unknown): unknown[] {
  const inner =
    error instanceof Error && 'innerErrors' in error ? Object.values(error.innerErrors ?? {}) : [];
  return inner.length > 0 ? inner : [error];
}

export function describeCauses(error: unknown): string {
  return causesOf(error).map(messageOf).join('; ');
}
