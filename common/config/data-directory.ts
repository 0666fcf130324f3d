import { accessSync, constants, existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';

/** The `data_dir` key. By default the service's directory if it may be written to; else the user's own. */
export function dataDirValue(program: string): z.ZodType<string, string | undefined> {
  return z
    .string()
    .default('')
    .transform((path) => path || defaultDataDir(program));
}

function defaultDataDir(program: string): string {
  const userDir = join(process.env.XDG_STATE_HOME || join(homedir(), '.local/state'), program);
  // Once state is there, a system directory that appears later must not hide it.
  if (existsSync(userDir)) return userDir;
  try {
    accessSync(join('/var/lib', program), constants.W_OK);
    return join('/var/lib', program);
  } catch {
    return userDir;
  }
}
