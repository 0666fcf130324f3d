import { IncomingMessage, type Agent } from 'node:http';
import type { OnReadOpts, Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { KiB } from '../../common/byte-size.ts';

export interface Receiver {
  /** The chunk is valid only during the call. */
  receive(chunk: Buffer): void;
  /** Where the next bytes may land, if there is room for them. */
  room(): Uint8Array | undefined;
  /** This many have landed there. */
  advance(count: number): void;
}

/** Holds a body back, and lets it come. */
export interface Flow {
  pause(): unknown;
  resume(): unknown;
}

type Connect = (options: { socket?: Socket; onread?: OnReadOpts }) => Socket;

const scratch = Buffer.allocUnsafeSlow(64 * KiB);
const taps = new WeakMap<Socket, { receiver?: Receiver }>();

/**
 * Lets the agent's sockets read into buffers of ours. Node's HTTP client allocates two buffers for
 * every chunk that arrives, and collecting them costs more than decrypting them.
 */
export function withTaps<Tapped extends Agent>(agent: Tapped): Tapped {
  const connect = (agent as unknown as { createConnection: Connect }).createConnection.bind(agent);
  const createConnection: Connect = (options) => {
    // Node ignores `onread` for TLS over a socket that exists, such as a proxy's tunnel.
    if (options.socket) return connect(options);
    const tap: { receiver?: Receiver } = {};
    const onread: OnReadOpts = {
      // Node asks after each read.
      buffer: () => tap.receiver?.room() ?? scratch,
      callback(length, buffer) {
        if (buffer !== scratch) tap.receiver?.advance(length);
        else if (tap.receiver) tap.receiver.receive(scratch.subarray(0, length));
        // The HTTP parser copies what it keeps.
        else socket.emit('data', scratch.subarray(0, length));
        return true;
      },
    };
    const socket = connect({ ...options, onread });
    taps.set(socket, tap);
    return socket;
  };
  return Object.assign(agent, { createConnection });
}

/**
 * Sends the rest of a reply of known length straight to the receiver, past the HTTP parser. It still
 * ends or fails as a stream. Undefined, with nothing changed, for any other stream.
 */
export function tapBody(body: Readable, receiver: Receiver): Flow | undefined {
  if (!(body instanceof IncomingMessage) || body.complete || body.destroyed) return undefined;
  const { socket, headers } = body;
  const tap = taps.get(socket);
  let missing = Number(headers['content-length']);
  if (!tap || !(missing > 0) || headers['transfer-encoding'] !== undefined) return undefined;

  const count = (length: number): void => {
    missing -= length;
    if (missing > 0) return;
    tap.receiver = undefined;
    if (missing < 0) body.destroy(new Error('the reply is longer than it announced'));
    else endReply(body, socket);
  };
  tap.receiver = {
    room: () => receiver.room(),
    advance(length) {
      receiver.advance(length);
      count(length);
    },
    receive(chunk) {
      receiver.receive(chunk);
      count(chunk.length);
    },
  };
  const parsed = body.read() as Buffer | null;
  if (parsed) tap.receiver.receive(parsed);
  // After the last byte the socket is another request's.
  return {
    pause: () => missing > 0 && socket.pause(),
    resume: () => missing > 0 && socket.resume(),
  };
}

/** As the parser would have, so that the connection is used again. */
function endReply(reply: IncomingMessage, socket: Socket): void {
  reply.complete = true;
  reply.push(null);
  // The client lets go of its parser when data comes and the reply is complete.
  socket.emit('data', scratch.subarray(0, 0));
  socket.resume();
  reply.resume();
}
