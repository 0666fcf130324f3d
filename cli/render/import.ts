import { count } from '../../common/text/figures.ts';
import { sctoolLine } from '../../common/text/suggested-command.ts';
import { lines } from '../format/lines.ts';

const SECRET_FLAGS = {
  CQL: '--username USER --password PASSWORD',
  Alternator: '--alternator-access-key-id ID --alternator-secret-access-key KEY',
};

export interface ImportedCluster {
  id: string;
  name: string;
  tasks: number;
  existed: boolean;
  /** The credentials that the old server had, and would not give out. */
  secrets: (keyof typeof SECRET_FLAGS)[];
}

export function renderImport({ id, name, tasks, existed, secrets }: ImportedCluster): string {
  const cluster = name || id;
  if (existed)
    return `Cluster ${cluster} (${id}) was already here; only missing tasks were added.\n\n`;
  const update = `    ${sctoolLine('cluster update', { id, name })}`;
  return lines(
    `Imported cluster ${cluster} (${id}) with ${count(tasks, 'task')}. It is suspended.`,
    secrets.map((kind) => [
      `  Enter its ${kind} credentials again:`,
      `${update} ${SECRET_FLAGS[kind]}`,
    ]),
    '  If it had a client certificate for CQL (the API does not say), enter that again:',
    `${update} --ssl-user-cert-file FILE --ssl-user-key-file FILE`,
    '  Once the old server no longer runs its tasks:',
    `    ${sctoolLine('resume', { id, name })}`,
    '',
  );
}
