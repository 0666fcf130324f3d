/** The expression in a schedule's `cron`, which servers send either plain or inside JSON text. */
export function cronSpecOf(cron = ''): string {
  return cron.startsWith('{') ? (JSON.parse(cron) as { spec: string }).spec : cron;
}

/** `0 2 * * * (At 02:00 AM)`. */
export async function explainCron(spec: string): Promise<string> {
  const words = await cronInWords(spec);
  return words === undefined ? spec : `${spec} (${words})`;
}

export async function cronInWords(spec: string): Promise<string | undefined> {
  const expression = spec.trim().replace(/^(?:CRON_)?TZ=\S*\s+/, '');
  if (expression.startsWith('@every ')) return `Every ${expression.slice(7).trim()}`;
  const { default: cronstrue } = await import('cronstrue');
  try {
    const english = cronstrue.toString(expression.replace('@midnight', '@daily'));
    // Cron runs when either day field matches, which the library words as if both had to.
    return english.replace(', and on ', ', or on ');
  } catch {
    return undefined;
  }
}
