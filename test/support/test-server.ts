import http from 'node:http';
import https, { type RequestOptions } from 'node:https';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import { pino } from 'pino';
import { expect, onTestFinished, vi } from 'vitest';
import { serverConfig } from '../../server/config.ts';
import { startServer, type RunningServer, type ServerOverrides } from '../../server/main.ts';

export interface Reply {
  status: number;
  headers: Headers;
  text: string;
  json: any;
  warnings: string[];
}

export function temporaryDirectory() {
  const path = mkdtempSync(join(tmpdir(), 'drydock-test-'));
  onTestFinished(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

/** The address of an agent that hangs up on every call, until the test ends. */
export async function absentAgent() {
  const agent = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  onTestFinished(() => void agent.close());
  await once(agent, 'listening');
  const { address: host, port } = agent.address() as AddressInfo;
  return { host, port };
}

/** Retries an assertion until it holds. */
export function eventually<Result>(check: () => Result | Promise<Result>) {
  return vi.waitFor(check, { timeout: 30_000, interval: 2 });
}

/** A server in this process, on free loopback ports, that is closed when the test ends. */
export class TestServer {
  readonly logs: any[] = [];
  readonly dataDir: string;
  config: object;
  readonly #overrides: () => ServerOverrides;
  #running?: RunningServer;

  /** `overrides` is asked at each start. */
  constructor(config: object = {}, overrides: () => ServerOverrides = () => ({})) {
    this.dataDir = temporaryDirectory();
    this.config = config;
    this.#overrides = overrides;
    onTestFinished(() => this.stop());
  }

  get addresses() {
    return this.#running!.addresses;
  }

  get apiUrl() {
    return `http://127.0.0.1:${this.addresses.http!.port}/api/v1`;
  }

  async start() {
    const config = serverConfig.parse({
      http: '127.0.0.1:0',
      prometheus: '',
      data_dir: this.dataDir,
      ...this.config,
    });
    const formatters = { level: (level: string) => ({ level }) };
    const log = pino({ formatters }, { write: (line) => void this.logs.push(JSON.parse(line)) });
    this.#running = await startServer(config, { log, ...this.#overrides() });
    return this;
  }

  async stop() {
    const running = this.#running;
    this.#running = undefined;
    await running?.close();
  }

  async restart() {
    await this.stop();
    await this.start();
  }

  /** `path` is below /api/v1. A body that is text is sent as it is. */
  request(method: string, path: string, body?: unknown, options?: RequestOptions) {
    return send(method, `${this.apiUrl}${path}`, body, options);
  }

  /** Fails the test unless the request succeeds. */
  async ok(method: string, path: string, body?: unknown) {
    const reply = await this.request(method, path, body);
    expect(reply.status, `${method} ${path}: ${reply.text}`).toBeLessThan(300);
    return reply;
  }

  async get(path: string) {
    return (await this.ok('GET', path)).json;
  }

  /** Needs `prometheus` in the config. */
  monitoring(path = '/metrics') {
    return send('GET', `http://127.0.0.1:${this.addresses.prometheus!.port}${path}`);
  }

  /** A cluster that no node stands behind, for tasks of scripted kinds. */
  async addOfflineCluster(name: string) {
    const id = randomUUID();
    await this.ok('POST', '/clusters/import', { cluster: { id, name, ...(await absentAgent()) } });
    await this.ok('PUT', `/cluster/${id}/suspended`, false);
    return id;
  }

  /** An enabled backup, unless `task` says otherwise. */
  async addTask(cluster: string, task: object = {}) {
    const reply = await this.ok('POST', `/cluster/${cluster}/tasks`, {
      type: 'backup',
      enabled: true,
      ...task,
    });
    return new TaskHandle(this, reply.headers.get('location')!.replace('/api/v1', ''));
  }
}

export class TaskHandle {
  readonly path: string;
  readonly id: string;
  readonly #server: TestServer;

  constructor(server: TestServer, path: string) {
    this.#server = server;
    this.path = path;
    this.id = path.split('/').at(-1)!;
  }

  async item() {
    return (
      await this.#server.get(`${this.path.split('/task/')[0]}/tasks?all=true&task_id=${this.id}`)
    )[0];
  }

  /** Waits until the task's item in the list has these fields. */
  reaches(fields: object) {
    return eventually(async () => expect(await this.item()).toMatchObject(fields));
  }

  /** Newest first. */
  history() {
    return this.#server.get(`${this.path}/history?limit=0`);
  }

  put(action: string) {
    return this.#server.ok('PUT', `${this.path}/${action}`);
  }

  /** Reads, changes and writes back, as sctool does. */
  async update(change: (task: any) => unknown) {
    const task = await this.#server.get(this.path);
    change(task);
    return this.#server.ok('PUT', this.path, task);
  }
}

// fetch refuses to send a GET with a body.
export function send(method: string, url: string, body?: unknown, options: RequestOptions = {}) {
  const text = body === undefined || typeof body === 'string' ? (body ?? '') : JSON.stringify(body);
  return new Promise<Reply>((resolve, reject) => {
    const headers = {
      'content-length': Buffer.byteLength(text),
      'content-type': 'application/json',
      ...(options.headers as object),
    };
    (url.startsWith('https:') ? https : http)
      .request(url, { ...options, method, headers }, (response) => {
        readText(response).then((replyText) => {
          const replyHeaders = new Headers(response.headers as Record<string, string>);
          const isJson = replyText !== '' && replyHeaders.get('content-type')?.includes('json');
          resolve({
            status: response.statusCode!,
            headers: replyHeaders,
            text: replyText,
            json: isJson ? JSON.parse(replyText) : undefined,
            warnings: JSON.parse(decodeURIComponent(replyHeaders.get('drydock-warnings') ?? '[]')),
          });
        }, reject);
      })
      .on('error', reject)
      .end(text);
  });
}
