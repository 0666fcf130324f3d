import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { waitUntil, type WaitOptions } from './wait-until.ts';

export interface ProgramSpec extends WaitOptions {
  /** For messages, such as `agent of 127.9.9.1`. */
  name: string;
  command: string;
  args: string[];
  env?: Record<string, string>;
  logFile: string;
  /** A rejection counts as "not yet". */
  isReady: () => Promise<boolean>;
}

// The program takes over the shell's process ID. A watcher beside it ends their process group once
// our end of its input closes, which happens however we die, SIGKILL included.
const DIE_WITH_PARENT = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) & exec "$@" </dev/null 3<&-';

const running = new Set<ChildProcess>();

/** For an exit handler, which cannot wait for anything. */
export function killAllPrograms(): void {
  for (const child of running) child.kill('SIGKILL');
}

/** A long-running program that can be killed and started again, and never outlives this process. */
export class ChildProgram {
  readonly #spec: ProgramSpec;
  #child: ChildProcess | undefined;
  /** Called when the program ends without `stop` or `kill` having been asked for. */
  onUnexpectedExit: ((how: string) => void) | undefined;

  /** More variables, from its next start on. */
  env: Record<string, string> = {};

  constructor(spec: ProgramSpec) {
    this.#spec = spec;
  }

  get name(): string {
    return this.#spec.name;
  }

  get logFile(): string {
    return this.#spec.logFile;
  }

  /** Undefined while it is not running. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Resolves once it is ready. */
  async start(): Promise<void> {
    if (this.#child) throw new Error(`${this.name} is running already`);
    const child = await this.#spawn();
    await waitUntil(
      () => `${this.name} to start; its log ends:\n${this.log(15)}`,
      async () => {
        const ready = await this.#spec.isReady().catch(() => false);
        if (this.#child !== child) {
          throw new Error(`${this.name} ended while starting; its log ends:\n${this.log(15)}`);
        }
        return ready;
      },
      this.#spec,
    );
  }

  /** Asks it to shut down, and resolves once it has. */
  stop(): Promise<void> {
    return this.#end('SIGTERM');
  }

  kill(): Promise<void> {
    return this.#end('SIGKILL');
  }

  /** A crash and a new start. */
  async restart(): Promise<void> {
    await this.kill();
    await this.start();
  }

  /** What it has printed over all its starts, less Java's stack frames, which would bury the cause. */
  log(lastLines = Infinity): string {
    const text = existsSync(this.logFile) ? readFileSync(this.logFile, 'utf8') : '';
    const lines = text
      .trimEnd()
      .split('\n')
      .filter((line) => !line.startsWith('\tat '));
    return lines.slice(-lastLines).join('\n');
  }

  async #spawn(): Promise<ChildProcess> {
    const { command, args, env } = this.#spec;
    const log = openSync(this.logFile, 'a');
    const child = spawn('/bin/sh', ['-c', DIE_WITH_PARENT, 'sh', command, ...args], {
      detached: true,
      stdio: ['pipe', log, log],
      env: { ...process.env, ...env, ...this.env },
    });
    closeSync(log);
    this.#child = child;
    running.add(child);
    child.on('exit', (code, signal) => {
      this.#child = undefined;
      running.delete(child);
      if (!child.killed) this.onUnexpectedExit?.(signal ?? `exit code ${code}`);
    });
    await once(child, 'spawn');
    return child;
  }

  async #end(signal: NodeJS.Signals): Promise<void> {
    const child = this.#child;
    if (!child) return;
    const ended = once(child, 'exit');
    child.kill(signal);
    await ended;
  }
}
