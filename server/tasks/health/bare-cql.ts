import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { ClusterSettings } from '../../cluster/cluster-settings.ts';
import { refusedLogin, type CqlEndpoint } from '../../cluster/cql-session.ts';

const VERSION = 4;
const IS_REPLY = 0x80;
const HEADER_BYTES = 9;
// Far more than any answer to these requests.
const MAX_BODY_BYTES = 1 << 20;
const OPCODE = {
  error: 0x00,
  startup: 0x01,
  ready: 0x02,
  authenticate: 0x03,
  options: 0x05,
  supported: 0x06,
  query: 0x07,
  result: 0x08,
  authResponse: 0x0f,
  authSuccess: 0x10,
} as const;
const BAD_CREDENTIALS = 0x0100;
const CONSISTENCY_ONE = 1;

function integer(bytes: number, value: number): Buffer {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntBE(value, 0, bytes);
  return buffer;
}

function text(lengthBytes: 2 | 4, value: string): Buffer {
  return Buffer.concat([integer(lengthBytes, Buffer.byteLength(value)), Buffer.from(value)]);
}

/**
 * As much of CQL's protocol as a health check needs, one request at a time. The driver reads and
 * sorts the whole ring whenever it connects, which for every node would be quadratic in the nodes.
 */
export class BareCql {
  readonly #port: number;
  readonly #socket: Socket;
  readonly #chunks: AsyncIterator<Buffer, undefined>;
  #unread = Buffer.alloc(0);

  constructor({ host, port, tls }: CqlEndpoint, { secrets }: ClusterSettings) {
    this.#port = port;
    this.#socket = tls
      ? connectTls({ host, port, rejectUnauthorized: false, ...secrets.certificate })
      : connect({ host, port });
    // The next read reports an error that comes between two requests.
    this.#socket.on('error', () => undefined);
    this.#chunks = this.#socket[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  }

  /** A node answers this before any login. */
  async ping(timeoutMs: number): Promise<void> {
    await this.#ask(OPCODE.options, [], [OPCODE.supported], timeoutMs);
  }

  async logIn(login: { username: string; password: string }, timeoutMs: number): Promise<void> {
    const options = [integer(2, 1), text(2, 'CQL_VERSION'), text(2, '3.0.0')];
    const next = [OPCODE.ready, OPCODE.authenticate];
    if ((await this.#ask(OPCODE.startup, options, next, timeoutMs)) === OPCODE.ready) return;
    const token = text(4, `\0${login.username}\0${login.password}`);
    await this.#ask(OPCODE.authResponse, [token], [OPCODE.authSuccess], timeoutMs).catch(
      (error: unknown) => {
        const isRefused = error instanceof NodeError && error.code === BAD_CREDENTIALS;
        throw isRefused ? refusedLogin('CQL', login, error) : error;
      },
    );
  }

  /** The rows are not read. */
  async query(statement: string, timeoutMs: number): Promise<void> {
    const body = [text(4, statement), integer(2, CONSISTENCY_ONE), integer(1, 0)];
    await this.#ask(OPCODE.query, body, [OPCODE.result], timeoutMs);
  }

  close(): void {
    this.#socket.destroy();
  }

  /** Gives the opcode of the answer, which is one of `expected`. */
  async #ask(
    opcode: number,
    parts: Buffer[],
    expected: readonly number[],
    timeoutMs: number,
  ): Promise<number> {
    const timer = setTimeout(() => {
      const silence = new Error(`no answer on port ${this.#port}`);
      this.#socket.destroy(Object.assign(silence, { code: 'ETIMEDOUT' }));
    }, timeoutMs);
    try {
      const request = Buffer.concat(parts);
      const start = Buffer.from([VERSION, 0, 0, 0, opcode]);
      this.#socket.write(Buffer.concat([start, integer(4, request.length), request]));

      const isCql = ((await this.#read(1)).readUInt8() & IS_REPLY) !== 0;
      const header = isCql ? await this.#read(HEADER_BYTES - 1) : undefined;
      if (!header || header.readUInt32BE(4) > MAX_BODY_BYTES) throw this.#notCql();
      const [answer, body] = [header.readUInt8(3), await this.#read(header.readUInt32BE(4))];
      if (expected.includes(answer)) return answer;
      throw answer === OPCODE.error && body.length >= 6 ? new NodeError(body) : this.#notCql();
    } finally {
      clearTimeout(timer);
    }
  }

  async #read(length: number): Promise<Buffer> {
    while (this.#unread.length < length) {
      const { value } = await this.#chunks.next();
      if (!value) {
        throw new Error(
          `the node closed the connection on port ${this.#port}; check its TLS settings`,
        );
      }
      this.#unread = Buffer.concat([this.#unread, value]);
    }
    const bytes = this.#unread.subarray(0, length);
    this.#unread = this.#unread.subarray(length);
    return bytes;
  }

  #notCql(): Error {
    return new Error(`port ${this.#port} does not speak CQL; check its TLS settings`);
  }
}

class NodeError extends Error {
  readonly code: number;

  constructor(body: Buffer) {
    super(`CQL: ${body.toString('utf8', 6, 6 + body.readUInt16BE(4))}`);
    this.code = body.readUInt32BE();
  }
}
