import { Option } from 'commander';
import { messageOf } from '../errors.ts';
import { keepHeapSmall } from './heap.ts';

export interface Daemon {
  close(): Promise<void>;
}

/** `-c`, which may be repeated. The default file is read only if none is given. */
export function configFileOption(defaultFile: string): Option {
  const defaults = [defaultFile];
  return new Option('-c, --config-file <file>', 'config file; later ones override earlier ones')
    .default(defaults, defaultFile)
    .argParser((file, earlier: string[]) => (earlier === defaults ? [file] : [...earlier, file]));
}

/** Starts a program and keeps it until SIGINT or SIGTERM. A second signal ends it at once. */
export async function runDaemon(start: () => Promise<Daemon>): Promise<never> {
  keepHeapSmall();
  let daemon: Daemon;
  try {
    daemon = await start();
  } catch (error) {
    process.stderr.write(`STARTUP ERROR: ${messageOf(error)}\n`);
    process.exit(1);
  }
  await new Promise<void>((resolve) => {
    const stop = (): void => {
      process.off('SIGINT', stop).off('SIGTERM', stop);
      resolve();
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
  await daemon.close();
  process.exit(0);
}
