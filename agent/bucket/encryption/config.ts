import { z } from 'zod';
import {
  formatStorage,
  parseLocation,
  type Location,
} from '../../../common/backup-format/location.ts';
import { parsedBy } from '../../../common/config/config-values.ts';
import { invalid } from '../../../common/errors.ts';

function parseStorage(text: string): string {
  const location = parseLocation(text);
  if (location.dc === undefined) return formatStorage(location);
  throw invalid(`write ${formatStorage(location)}: a location is encrypted for every datacenter`);
}

/** The `encryption` section of the agent's config file. */
export const encryptionConfig = z
  .array(
    z.strictObject({
      location: z.string().transform(parsedBy(parseStorage)),
      key_file: z.string().min(1),
    }),
  )
  .refine(
    (entries) => new Set(entries.map(({ location }) => location)).size === entries.length,
    'a location is named twice; put all its keys into one file',
  )
  .default([]);

export type EncryptionConfig = z.output<typeof encryptionConfig>;

/** An entry also covers what lies under its location, unless a nearer one does. */
export function keyFileFor(config: EncryptionConfig, location: Location): string | undefined {
  const path = `${formatStorage(location)}/`;
  return config
    .filter((entry) => path.startsWith(`${entry.location}/`))
    .sort((a, b) => b.location.length - a.location.length)[0]?.key_file;
}
