import { distance } from 'fastest-levenshtein';

/** By the share of letters that differ: the plain count would favour every short name. */
export function mostSimilar(word: string, known: Iterable<string>): string | undefined {
  let best: { name?: string; difference: number } = { difference: Infinity };
  for (const name of known) {
    const difference = distance(word, name) / Math.max(word.length, name.length);
    if (difference < best.difference) best = { name, difference };
  }
  return best.name;
}
