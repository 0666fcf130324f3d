/** The lower-case, dashed form of 32 hex digits in any spelling; undefined for other text. */
export function normalizeUuid(text: string): string | undefined {
  const groups = /^([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})$/.exec(
    text.toLowerCase(),
  );
  return groups?.slice(1).join('-');
}
