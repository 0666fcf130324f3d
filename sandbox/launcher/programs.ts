import http from 'node:http';
import https from 'node:https';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Document } from 'yaml';
import { ChildProgram } from '../child-program.ts';

export type Config = Record<string, unknown>;

/** This file is two levels below the package, in the source and in the bundle alike. */
export function programPath(name: string): string {
  return fileURLToPath(new URL(`../../bin/${name}.js`, import.meta.url));
}

export interface DaemonSpec {
  name: string;
  program: 'scylla-manager' | 'scylla-manager-agent';
  configFile: string;
  config: Config;
  /** Where it answers `GET /ping`. */
  origin: string;
}

/** A server or an agent, with its config file and, beside that, its log. */
export class Daemon extends ChildProgram {
  readonly program: DaemonSpec['program'];
  readonly configFile: string;
  readonly origin: string;
  #config: Config;

  constructor({ name, program, configFile, config, origin }: DaemonSpec) {
    super({
      name,
      command: process.execPath,
      args: [programPath(program), '-c', configFile],
      // A sandbox has no business with the cloud account of the machine that it runs on.
      env: { AWS_EC2_METADATA_DISABLED: 'true', METADATA_SERVER_DETECTION: 'none' },
      logFile: configFile.replace(/\.yaml$/, '.log'),
      isReady: () => answersPing(origin),
    });
    this.program = program;
    this.configFile = configFile;
    this.origin = origin;
    this.#config = config;
  }

  /** Writes the config file with these keys laid over it. They count from the next start. */
  async configure(changes: Config = {}): Promise<this> {
    this.#config = merged(this.#config, changes);
    await mkdir(dirname(this.configFile), { recursive: true });
    const text = new Document(this.#config, { aliasDuplicateObjects: false }).toString();
    await writeFile(this.configFile, text, { mode: 0o600 });
    return this;
  }
}

function merged(base: Config, changes: Config): Config {
  const isSection = (value: unknown): value is Config => value?.constructor === Object;
  const result = { ...base };
  for (const [key, value] of Object.entries(changes)) {
    const old = result[key];
    result[key] = isSection(old) && isSection(value) ? merged(old, value) : value;
  }
  return result;
}

export function answersPing(origin: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    // An agent's certificate is one that it has just made up.
    const options = { agent: false, rejectUnauthorized: false };
    (origin.startsWith('https:') ? https : http)
      .get(`${origin}/ping`, options, (reply) => resolve(reply.resume().statusCode === 204))
      .on('error', reject);
  });
}

export interface Outcome {
  /** Null if a signal ended it. */
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface RunOptions {
  env?: Record<string, string>;
  /** Gets the text of both streams as it comes. */
  onOutput?: (text: string) => void;
}

/** Runs one of the package's commands to its end. */
export async function runProgram(
  program: string,
  args: readonly string[],
  { env, onOutput }: RunOptions = {},
): Promise<Outcome> {
  // The user's own settings must not send a command to some other server or cluster.
  const inherited = Object.entries(process.env).filter(
    ([key]) => !key.startsWith('SCYLLA_MANAGER_'),
  );
  const child = spawn(process.execPath, [programPath(program), ...args], {
    env: { ...Object.fromEntries(inherited), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text: string) => {
      output[stream] += text;
      onOutput?.(text);
    });
  }
  await once(child, 'close');
  return { code: child.exitCode, ...output };
}
