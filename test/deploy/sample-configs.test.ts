import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import type { z } from 'zod';
import { agentConfig } from '../../agent/config.ts';
import { loadConfigFiles } from '../../common/config/config-file.ts';
import { serverConfig } from '../../server/config.ts';
import { temporaryDirectory } from '../support/test-server.ts';

const sample = (name: string) =>
  fileURLToPath(new URL(`../../deploy/config/${name}`, import.meta.url));

it.each<[string, z.ZodType, string]>([
  ['scylla-manager.yaml', serverConfig, 'webhooks'],
  ['scylla-manager-agent.yaml', agentConfig, 'auth_token'],
])('%s changes no default, and loads with every setting in it turned on', (name, schema, key) => {
  expect(loadConfigFiles([sample(name)], schema)).toEqual({
    config: schema.parse({}),
    files: [sample(name)],
  });

  const text = readFileSync(sample(name), 'utf8').replace(/^#(?! \S)/gm, '');
  const path = join(temporaryDirectory(), name);
  writeFileSync(path, text);
  expect(parse(text)).toHaveProperty(key);
  expect(loadConfigFiles([path], schema).config).not.toEqual(schema.parse({}));
});

it("the image's config listens on every interface", () => {
  expect(loadConfigFiles([sample('container.yaml')], serverConfig).config).toMatchObject({
    http: { host: '', port: 5080 },
    https: { host: '', port: 5443 },
  });
});
