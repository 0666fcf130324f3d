import { readFileSync } from 'node:fs';
import { invalid } from '../errors.ts';

/**
 * Reads a file that a person saved: UTF-8 or UTF-16, with or without a byte-order mark, with any
 * line endings. Lines end in `\n` in the result. File system errors pass unchanged.
 */
export function readTextFile(path: string): string {
  const bytes = readFileSync(path);
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch (error) {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf('\uFFFD')).split('\n').length;
    throw invalid(
      `${path}:${line}: not valid ${encoding.toUpperCase()} text; save the file as UTF-8`,
      error,
    );
  }
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // Our files start with an ASCII character, whose other half is zero in UTF-16.
  if (second === 0) return 'utf-16le';
  return first === 0 ? 'utf-16be' : 'utf-8';
}
