import { invalid } from '../errors.ts';
import { MAX_PATTERNS, requireShort } from '../limits.ts';

type Step =
  | { kind: 'anything' }
  | { kind: 'character'; accepts: (character: string) => boolean }
  | { kind: 'choice'; options: Step[][] };

/** Whole-string, case-sensitive match of `*`, `?`, `[a-z]`, `[!a]`, `{a,b}` and `\` escapes. */
export function compileGlob(pattern: string): (text: string) => boolean {
  const steps = parse(pattern);
  return (text) => {
    const characters = Array.from(text);
    return advance(steps, characters, new Set([0])).has(characters.length);
  };
}

/** Everything starts unselected and the last matching pattern decides. No patterns select all. */
export function globFilter(patterns: readonly string[] = []): (text: string) => boolean {
  const rules = tidyPatterns(patterns).map((pattern) => ({
    selects: !pattern.startsWith('!'),
    matches: compileGlob(pattern.replace(/^!/, '')),
  }));
  if (rules.length === 0) return () => true;
  return (text) => rules.findLast((rule) => rule.matches(text))?.selects ?? false;
}

/** Without blanks. */
export function tidyPatterns(patterns: readonly string[]): string[] {
  if (patterns.length > MAX_PATTERNS) {
    throw invalid(`more than ${MAX_PATTERNS} patterns; use wildcards to name many at once`);
  }
  return patterns.map((pattern) => pattern.trim()).filter((pattern) => pattern !== '');
}

// Tracking the set of reachable positions keeps matching polynomial; a regular expression
// built from `*a*a*a*…` would backtrack for minutes.
function advance(steps: Step[], text: string[], from: Set<number>): Set<number> {
  let positions = from;
  for (const step of steps) {
    if (positions.size === 0) break;
    const next = new Set<number>();
    if (step.kind === 'anything') {
      for (let at = Math.min(...positions); at <= text.length; at++) next.add(at);
    } else if (step.kind === 'character') {
      for (const at of positions) {
        const character = text[at];
        if (character !== undefined && step.accepts(character)) next.add(at + 1);
      }
    } else {
      for (const option of step.options) {
        for (const at of advance(option, text, positions)) next.add(at);
      }
    }
    positions = next;
  }
  return positions;
}

function parse(pattern: string): Step[] {
  requireShort('pattern', pattern);
  const rest = Array.from(pattern);

  function take(missing: string): string {
    const character = rest.shift();
    if (character === undefined) {
      throw invalid(`invalid pattern ${JSON.stringify(pattern)}: missing ${missing}`);
    }
    return character;
  }

  function literal(character: string): string {
    return character === '\\' ? take('a character after \\') : character;
  }

  function characterClass(): Step {
    const negated = rest[0] === '!';
    if (negated) rest.shift();
    const ranges: [string, string][] = [];
    for (let character = take(']'); character !== ']'; character = take(']')) {
      const low = literal(character);
      const isRange = rest[0] === '-' && rest[1] !== ']';
      if (isRange) rest.shift();
      ranges.push([low, isRange ? literal(take(']')) : low]);
    }
    return {
      kind: 'character',
      accepts: (found) => negated !== ranges.some(([low, high]) => low <= found && found <= high),
    };
  }

  function choice(): Step {
    const options = [sequence(',}')];
    while (take('}') === ',') options.push(sequence(',}'));
    return { kind: 'choice', options };
  }

  function sequence(terminators: string): Step[] {
    const steps: Step[] = [];
    while (rest[0] !== undefined && !terminators.includes(rest[0])) {
      const character = take('a character');
      if (character === '*') steps.push({ kind: 'anything' });
      else if (character === '?') steps.push({ kind: 'character', accepts: () => true });
      else if (character === '[') steps.push(characterClass());
      else if (character === '{') steps.push(choice());
      else {
        const wanted = literal(character);
        steps.push({ kind: 'character', accepts: (found) => found === wanted });
      }
    }
    return steps;
  }

  return sequence('');
}
