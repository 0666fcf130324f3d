import { destination, pino, stdTimeFunctions, type DestinationStream, type Logger } from 'pino';
import { z } from 'zod';
import { oneLine, printable } from '../text/printable.ts';

export type { Logger };

export const loggerConfig = z
  .strictObject({
    mode: z.enum(['stderr', 'stdout']).default('stderr'),
    level: z
      .string()
      .toLowerCase()
      .pipe(z.enum(['debug', 'info', 'warn', 'error']))
      .default('info'),
    encoding: z.enum(['json', 'console']).default('json'),
    // Accepted for ScyllaDB Manager's config files; they have no effect.
    sampling: z.strictObject({ initial: z.int(), thereafter: z.int() }).partial().nullish(),
    development: z.boolean().optional(),
  })
  .prefault({});

export function createLogger(config: z.output<typeof loggerConfig>): Logger {
  const output = destination({ fd: config.mode === 'stdout' ? 1 : 2, sync: true });
  // A full disk must not end the program. The lines wait, and go out with the next that fits.
  output.on('error', () => undefined);
  return pino(
    {
      level: config.level,
      base: undefined,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    config.encoding === 'console' ? asConsoleLines(output) : output,
  );
}

function asConsoleLines(output: DestinationStream): DestinationStream {
  return {
    write(line) {
      const { time, level, msg, ...fields } = JSON.parse(line) as Record<string, string>;
      const details = Object.keys(fields).length > 0 ? `\t${JSON.stringify(fields)}` : '';
      output.write(
        `${time}\t${level?.toUpperCase()}\t${oneLine(msg ?? '')}${printable(details)}\n`,
      );
    },
  };
}
