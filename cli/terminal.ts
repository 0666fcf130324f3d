import { printable } from '../common/text/printable.ts';
import { namingCluster } from '../common/text/suggested-command.ts';

// All output passes through here, so that no text from a server can drive the terminal.

export function print(text: string): void {
  if (text !== '') process.stdout.write(printable(text));
}

export function printJson(value: unknown): void {
  print(`${JSON.stringify(value, undefined, 2)}\n`);
}

let typedCluster: string | undefined;

/** Whoever had to type `-c` needs it in the commands that errors and warnings suggest. */
export function repeatCluster(reference: string): void {
  typedCluster = reference;
}

export function printToStderr(text: string): void {
  process.stderr.write(printable(typedCluster ? namingCluster(text, { id: typedCluster }) : text));
}

const warned = new Set<string>();

export function printWarnings(warnings: readonly string[] = []): void {
  for (const warning of warnings) {
    printToStderr(`WARNING! ${warning}\n`);
    warned.add(warning);
  }
}

export function hasWarned(text: string): boolean {
  return warned.has(text);
}

/** Overwrites the last line of the terminal on stderr. The text must fit on one line. */
export function redrawLastLine(text: string): void {
  process.stderr.write(`\r\u001b[K${printable(text)}`);
}

export function isInteractive(): boolean {
  return process.stderr.isTTY && process.env.TERM !== 'dumb';
}

/** The width that a stream's lines should fit in; unlimited in a pipe unless `COLUMNS` is set. */
export function widthOf(stream: NodeJS.WriteStream): number {
  return stream.columns || Number(process.env.COLUMNS) || Infinity;
}

export function supportsUnicode(): boolean {
  const { SCTOOL_ASCII_TABLES, LC_ALL, LC_CTYPE, LANG } = process.env;
  return !SCTOOL_ASCII_TABLES && /utf-?8/i.test(LC_ALL || LC_CTYPE || LANG || '');
}

export function canAsk(): boolean {
  return process.stdin.isTTY && process.stderr.isTTY;
}

/** One line of input, which is empty if the input ends first. */
export async function ask(question: string): Promise<string> {
  const { createInterface } = await import('node:readline');
  printToStderr(question);
  const input = createInterface({ input: process.stdin, terminal: false });
  try {
    for await (const line of input) return line;
    return '';
  } finally {
    input.close();
  }
}
