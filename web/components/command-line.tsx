import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { shellWord } from '../../common/text/suggested-command.ts';

/** A command to copy. Each word is quoted as a POSIX shell needs. */
export function CommandLine({ words }: { words: readonly string[] }): VNode {
  const quoted = words.map(shellWord);
  const line = quoted.join(' ');
  const code = useRef<HTMLElement>(null);
  const [outcome, setOutcome] = useState<{ line: string; label: string }>();
  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(line);
      setOutcome({ line, label: 'Copied' });
    } catch {
      // Browsers offer the clipboard only over HTTPS and on loopback.
      if (code.current) getSelection()?.selectAllChildren(code.current);
      setOutcome({ line, label: 'Selected: copy it now' });
    }
  }
  return (
    <div class="command">
      <code ref={code}>{quoted.map((word, index) => [index > 0 && ' ', <span>{word}</span>])}</code>
      <button aria-live="polite" onClick={() => void copy()}>
        {outcome?.line === line ? outcome.label : 'Copy'}
      </button>
    </div>
  );
}
