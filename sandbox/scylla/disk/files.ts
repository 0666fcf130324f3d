import { createHash } from 'node:crypto';
import { createReadStream, readdirSync, type Dirent } from 'node:fs';
import { crc32 } from 'node:zlib';

/** Empty if the directory is not there: an agent may be removing it. */
function entriesOf(directory: string): Dirent[] {
  try {
    return readdirSync(directory, { withFileTypes: true });
  } catch (error) {
    if (/^(ENOENT|ENOTDIR)$/.test((error as NodeJS.ErrnoException).code ?? '')) return [];
    throw error;
  }
}

export function filesIn(directory: string): string[] {
  return entriesOf(directory).flatMap((entry) => (entry.isDirectory() ? [] : [entry.name]));
}

export function directoriesIn(directory: string): string[] {
  return entriesOf(directory).flatMap((entry) => (entry.isDirectory() ? [entry.name] : []));
}

export interface FileFacts {
  size: number;
  crc32: number;
  sha256: string;
}

export async function factsOf(path: string): Promise<FileFacts> {
  const hash = createHash('sha256');
  const facts = { size: 0, crc32: 0 };
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    hash.update(chunk);
    facts.size += chunk.length;
    facts.crc32 = crc32(chunk, facts.crc32);
  }
  return { ...facts, sha256: hash.digest('hex') };
}
