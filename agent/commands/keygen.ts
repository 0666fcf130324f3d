import { writeFileSync } from 'node:fs';
import { codeOf, invalid, messageOf } from '../../common/errors.ts';
import { generateKey } from '../bucket/encryption/keyring.ts';

/** Writes a new key to a new file, or else to standard output. */
export async function keygen(output: string | undefined): Promise<void> {
  const { id, text } = await generateKey();
  if (output === undefined || output === '-') process.stdout.write(text);
  else writeKeyFile(output, text);
  process.stderr.write(
    `Made the key ${id}. Give every node the same file, readable by the agent's user alone.\n` +
      'Keep a copy away from the cluster and the bucket: without it, nobody can restore the backups.\n',
  );
}

function writeKeyFile(path: string, text: string): void {
  try {
    writeFileSync(path, text, { flag: 'wx', mode: 0o600, flush: true });
  } catch (error) {
    throw invalid(
      codeOf(error) === 'EEXIST'
        ? `${path} exists, and backups may need its keys; to add one, run "scylla-manager-agent keygen >> ${path}"`
        : `cannot write ${path}: ${messageOf(error)}`,
      error,
    );
  }
}
