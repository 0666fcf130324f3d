import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { rm, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ChildProgram } from '../../sandbox/child-program.ts';
import { cached } from '../../sandbox/download-cache.ts';
import { answersPing, type Daemon } from '../../sandbox/launcher/programs.ts';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

const run = (cwd: string, command: string, ...args: string[]) =>
  promisify(execFile)(command, args, { cwd });

/** Whether this checkout has it: a shallow clone or an archive may not. */
export function historyHas(commit: string) {
  return run(CHECKOUT, 'git', 'cat-file', '-e', `${commit}^{commit}`).then(
    () => true,
    () => false,
  );
}

/** The directory of a commit, built on first use. It runs with this checkout's packages. */
export function buildCommit(commit: string) {
  const checkout = createHash('sha256').update(CHECKOUT).digest('hex').slice(0, 8);
  return cached(`commit-${commit}-${checkout}`, async (draft) => {
    if (!(await historyHas(commit)))
      throw new Error(`the git history lacks commit ${commit}; run git fetch --unshallow`);
    const archive = join(draft, 'source.tar');
    await run(CHECKOUT, 'git', 'archive', '--output', archive, commit);
    await run(draft, 'tar', '-xf', archive);
    await rm(archive);
    await symlink(join(CHECKOUT, 'node_modules'), join(draft, 'node_modules'));
    await run(draft, process.execPath, 'scripts/build.js');
  });
}

/** A sandbox's server or agent as that build has it, to start in its place. The caller stops it. */
export function fromBuild(build: string, { name, program, configFile, logFile, origin }: Daemon) {
  return new ChildProgram({
    name,
    command: process.execPath,
    args: [join(build, 'bin', `${program}.js`), '-c', configFile],
    env: { AWS_EC2_METADATA_DISABLED: 'true', METADATA_SERVER_DETECTION: 'none' },
    logFile,
    isReady: () => answersPing(origin),
  });
}
