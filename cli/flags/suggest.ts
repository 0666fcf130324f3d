/** The candidate that is spelt most like the word. */
export async function closestTo(word: string, candidates: readonly string[]): Promise<string> {
  // The library allocates large tables as it loads.
  const { closest } = await import('fastest-levenshtein');
  return closest(word, candidates);
}

/** The candidate that the word could be a typing mistake for, if any. */
export async function likelyMeant(
  word: string,
  candidates: readonly string[],
): Promise<string | undefined> {
  if (candidates.length === 0) return undefined;
  const { distance } = await import('fastest-levenshtein');
  const best = await closestTo(word, candidates);
  if (distance(word, best) <= Math.min(2, word.length / 2)) return best;
  return candidates.find((candidate) => word.length > 2 && candidate.startsWith(word));
}
