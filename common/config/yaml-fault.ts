import type { LineCounter, YAMLError } from 'yaml';

/** `line: cause`, naming the faults that people make and the parser's own words do not give away. */
export function describeYamlFault(fault: YAMLError, text: string, lines: LineCounter): string {
  const { line } = lines.linePos(fault.pos[0]);
  const source = text.split('\n')[line - 1] ?? '';
  if (source.includes('\u00A0'))
    return `${line}: the line holds a no-break space, as text from a web page may; use a plain space`;
  if (source.startsWith('```')) return `${line}: remove the Markdown fence, which is not YAML`;
  const isPattern = fault.code === 'TAG_RESOLVE_FAILED';
  return `${line}: ${fault.message}${isPattern ? '; put a pattern that starts with ! in quotes' : ''}`;
}
