import fc from 'fast-check';
import { expect, test } from 'vitest';
import { JsonInPieces } from '../../../common/backup-format/json-in-pieces.ts';

const text = fc.string({ unit: fc.constantFrom(...'"\\[]{},aé'.split('')), maxLength: 5 });
const value = fc.oneof(text, fc.jsonValue({ maxDepth: 2 }));
const item = fc.dictionary(fc.oneof(text, fc.constant('at')), value, { maxKeys: 3 });
const list = fc.array(fc.oneof(item, value), { maxLength: 4 });
const json = fc.oneof(fc.dictionary(text, fc.oneof(list, item), { maxKeys: 4 }), list, value);

function outcomeOf(parse: () => unknown) {
  try {
    return JSON.stringify(parse());
  } catch {
    return 'refused';
  }
}

test('any text, sound or with a byte missing, in any chunks, reads as JSON.parse reads it', () => {
  const chunkSize = fc.integer({ min: 1, max: 40 });
  fc.assert(
    fc.property(json, chunkSize, fc.option(fc.nat(), { freq: 2 }), (whole, size, lost) => {
      const sound = Buffer.from(JSON.stringify(whole));
      const bytes = Buffer.from(
        sound.filter((_, at) => lost === null || at !== lost % sound.length),
      );
      const inPieces = outcomeOf(() => {
        const pieces = new JsonInPieces();
        for (let at = 0; at < bytes.length; at += size) pieces.add(bytes.subarray(at, at + size));
        return pieces.end((outline) => outline);
      });
      expect(inPieces).toBe(outcomeOf(() => JSON.parse(bytes.toString())));
    }),
    { seed: 1, numRuns: 500 },
  );
});
