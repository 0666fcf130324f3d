import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';

const root = fileURLToPath(new URL('../..', import.meta.url));

const ALLOWED = [
  ['server/tasks/restore/a.ts', 'server/tasks/repair/b.ts'],
  ['server/api/a.ts', 'common/time/b.ts'],
];
const PLANTED = [
  ['server/store/a.ts', 'server/cluster/b.ts'],
  ['server/tasks/backup/a.ts', 'server/tasks/repair/b.ts'],
  ['server/tasks/backup/plan/a.ts', 'server/tasks/backup/stages/b.ts'],
  ['server/attic/a.ts', 'server/store/b.ts'],
  ['agent/jobs/a.ts', 'agent/api/b.ts'],
  ['cli/render/a.ts', 'server/store/b.ts'],
  ['common/time/a.ts', 'openapi/node-api/b.ts'],
  ['sandbox/scylla/a.ts', 'common/time/b.ts'],
];

it('the linter refuses an import that goes up or sideways, even of a type', () => {
  const tree = mkdtempSync(join(tmpdir(), 'drydock-floors-'));
  onTestFinished(() => rmSync(tree, { recursive: true }));
  for (const path of [
    '.oxlintrc.json',
    'package.json',
    'scripts/floors.js',
    'scripts/lint-floors.js',
  ])
    cpSync(join(root, path), join(tree, path));
  for (const [from, to] of [...ALLOWED, ...PLANTED] as [string, string][]) {
    mkdirSync(join(tree, dirname(from)), { recursive: true });
    const source = `import type { B } from '${relative(dirname(from), to)}';\nexport type A = B;\n`;
    writeFileSync(join(tree, from), source);
  }

  const oxlint = join(root, 'node_modules/.bin/oxlint');
  const { status, stdout } = spawnSync(oxlint, ['-f', 'json'], { cwd: tree, encoding: 'utf8' });
  expect(status).toBe(1);
  expect(
    JSON.parse(stdout)
      .diagnostics.map(({ code, filename }) => `${code} ${filename}`)
      .sort(),
  ).toEqual(PLANTED.map(([from]) => `drydock(floors) ${from}`).sort());
});
