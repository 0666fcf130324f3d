import { readFileSync, writeFileSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { StagedFile } from '../../../agent/bucket/directory/staged-file.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

vi.mock('node:fs/promises', async (original) => {
  const real = await original<typeof import('node:fs/promises')>();
  return { ...real, mkdir: vi.fn(real.mkdir) };
});

it.each(['ENOENT', 'ENOTDIR'])('writes though a parent vanishes with %s', async (code) => {
  const root = temporaryDirectory();
  vi.mocked(mkdir).mockRejectedValueOnce(Object.assign(new Error(code), { code }));
  const file = await StagedFile.create(root, 'a/b/key');
  await file.write(Buffer.from('content'), 0);
  await file.commit();
  expect(readFileSync(join(root, 'a/b/key'), 'utf8')).toBe('content');
});

it('gives up where a file really is in the way', async () => {
  const root = temporaryDirectory();
  writeFileSync(join(root, 'a'), '');
  await expect(StagedFile.create(root, 'a/b/key')).rejects.toMatchObject({ code: 'ENOTDIR' });
});
