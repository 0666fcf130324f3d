/** Every path in a JSON value with the types found there. Items of an array share one path. */
function shapeOf(value: unknown, path = '', shape = new Map<string, Set<string>>()) {
  shape.set(path, (shape.get(path) ?? new Set<string>()).add(typeOf(value)));
  if (Array.isArray(value)) for (const item of value) shapeOf(item, `${path}[]`, shape);
  else if (value instanceof Object) {
    for (const [key, field] of Object.entries(value)) shapeOf(field, `${path}.${key}`, shape);
  }
  return shape;
}

// Go cannot read a fraction into an integer, or other text into a time.
function typeOf(value: unknown) {
  if (value === null) return 'null';
  if (Array.isArray(value)) return 'array';
  if (typeof value === 'number') return Number.isInteger(value) ? 'integer' : 'fraction';
  return typeof value === 'string' && /^\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)$/.test(value)
    ? 'time'
    : typeof value;
}

/**
 * What a client of the recorded reply would miss in ours. We may add keys, and have a value where
 * the recording has null; only the outermost path of a difference is named.
 */
export function shapeDifferences(recorded: unknown, ours: unknown) {
  const ourShape = shapeOf(ours);
  const differences = new Map<string, string>();
  for (const [path, types] of shapeOf(recorded)) {
    if (
      [...differences.keys()].some(
        (outer) => path.startsWith(`${outer}.`) || path.startsWith(`${outer}[`),
      )
    )
      continue;
    const found = ourShape.get(path);
    const withoutNull = (all: Set<string>) =>
      [...all]
        .filter((type) => type !== 'null')
        .sort()
        .join('|');
    const expected = withoutNull(types);
    if (!found) differences.set(path, 'is missing');
    else if (expected !== '' && withoutNull(found) !== expected)
      differences.set(path, `is ${[...found].join('|')}, not ${expected}`);
  }
  return [...differences].map(([path, problem]) => `${path || 'the body'} ${problem}`);
}
