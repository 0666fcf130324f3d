import { createHash } from 'node:crypto';
import { hasPassword } from '../model/roles.ts';
import { badCredentials, invalid, notSimulated, protocolError, unprepared } from './errors.ts';
import { parseStatement, type ParsedStatement } from './parse.ts';
import {
  OPCODE,
  preparedReply,
  resultReply,
  supportedReply,
  type Page,
  type Reply,
} from './replies.ts';
import { VOID, type Execution, type Result, type Session } from './statement.ts';
import { encode, type Reader } from './wire.ts';

const FLAG = { values: 1, pageSize: 4, pagingState: 8, serial: 16, timestamp: 32, names: 64 };
const AUTHENTICATOR = 'org.apache.cassandra.auth.PasswordAuthenticator';

/** A statement's text, and the keyspace that was in use when it was prepared. */
interface Source {
  text: string;
  keyspace?: string;
}

/** Answers the requests of one connection. */
export class Conversation {
  /** The kinds of event that the client has registered for. */
  readonly events = new Set<string>();
  #stage: 'new' | 'login' | 'ready' = 'new';

  constructor(readonly session: Session) {}

  async answer(opcode: number, body: Reader): Promise<Reply> {
    if (opcode === OPCODE.options) {
      const shards = [String(this.session.node.shards)];
      return supportedReply({ CQL_VERSION: ['3.3.1'], COMPRESSION: [], SCYLLA_NR_SHARDS: shards });
    }
    if (opcode === OPCODE.startup && this.#stage === 'new') return this.#start(body);
    if (opcode === OPCODE.authResponse && this.#stage === 'login') return this.#logIn(body);
    if (this.#stage !== 'ready') {
      const expected = this.#stage === 'new' ? 'STARTUP or OPTIONS' : 'AUTH_RESPONSE';
      throw protocolError(`Unexpected message ${opcode}, expecting ${expected}`);
    }
    switch (opcode) {
      case OPCODE.register:
        for (const type of body.list(() => body.string())) this.events.add(type);
        return [OPCODE.ready];
      case OPCODE.prepare:
        return this.#prepare(body.longString());
      case OPCODE.query:
        return this.#query({ text: body.longString() }, body);
      case OPCODE.execute:
        return this.#query(this.#prepared(body.shortBytes()), body);
      case OPCODE.batch:
        return this.#batch(body);
      default:
        throw protocolError(`Unexpected message ${opcode}`);
    }
  }

  #start(body: Reader): Reply {
    const options = new Map(body.list((): [string, string] => [body.string(), body.string()]));
    if (options.has('COMPRESSION')) throw protocolError('Unknown compression algorithm');
    this.#stage = this.session.state.settings.credentials ? 'login' : 'ready';
    if (this.#stage === 'ready') return [OPCODE.ready];
    return [OPCODE.authenticate, encode.string(AUTHENTICATOR)];
  }

  #logIn(body: Reader): Reply {
    const [, name = '', password = ''] = body.bytes()?.toString().split('\0') ?? [];
    const role = this.session.state.roles.byName.get(name);
    if (!role || !hasPassword(role, password))
      throw badCredentials('Username and/or password are incorrect');
    if (!role.login) throw badCredentials(`${name} is not permitted to log in`);
    this.session.role = role;
    this.#stage = 'ready';
    return [OPCODE.authSuccess, encode.bytes(null)];
  }

  #prepare(text: string): Reply {
    const { keyspace, node } = this.session;
    const statement = this.#parse({ text });
    const id = createHash('md5')
      .update(`${keyspace ?? ''}\0${text}`)
      .digest();
    node.memory.prepared.set(id.toString('hex'), { text, keyspace });
    return preparedReply(id, statement);
  }

  #prepared(id: Buffer): Source {
    const source = this.session.node.memory.prepared.get(id.toString('hex'));
    if (!source) throw unprepared(id);
    return source;
  }

  // Even a prepared statement is parsed at each use, so that it sees the schema as it is now.
  #parse({ text, keyspace = this.session.keyspace }: Source): ParsedStatement {
    const { session } = this;
    return parseStatement(keyspace === session.keyspace ? session : { ...session, keyspace }, text);
  }

  #query(source: Source, body: Reader): Promise<Reply> {
    const { page, ...execution } = readParameters(body);
    return this.#tapped(source.text, () => {
      const statement = this.#parse(source);
      return resultReply(run(statement, execution), statement.table, page);
    });
  }

  #batch(body: Reader): Promise<Reply> {
    body.byte();
    const entries = body.list(() => ({
      source: body.byte() === 0 ? { text: body.longString() } : this.#prepared(body.shortBytes()),
      values: body.list(() => body.bytes()),
    }));
    const parameters = readParameters(body);
    const texts = entries.map(({ source }) => source.text);
    return this.#tapped(texts.join('; '), () => {
      const parsed = new Map<Source, ParsedStatement>();
      const steps = entries.map(({ source, values }) => {
        const statement = parsed.get(source) ?? this.#parse(source);
        parsed.set(source, statement);
        if (statement.batchable) return () => run(statement, { ...parameters, values });
        throw invalid('Only UPDATE, INSERT and DELETE statements are allowed in a batch');
      });
      for (const step of steps) step();
      return resultReply(VOID);
    });
  }

  #tapped(text: string, work: () => Reply): Promise<Reply> {
    const { state, node, role } = this.session;
    return state.taps.cql.pass({ text, node, role: role?.name }, node.stopping, work);
  }
}

function run(statement: ParsedStatement, execution: Execution): Result {
  if (execution.values.length === statement.variables.length) return statement.run(execution);
  throw invalid('Invalid amount of bind variables');
}

function readParameters(body: Reader): Execution & { page?: Page } {
  const [consistency, flags] = [body.short(), body.byte()];
  if (flags & FLAG.names) throw notSimulated('named values in unprepared statements');
  const values = flags & FLAG.values ? body.list(() => body.bytes()) : [];
  const size = flags & FLAG.pageSize ? body.int() : 0;
  const pagingState = flags & FLAG.pagingState ? body.bytes() : null;
  if (pagingState && pagingState.length !== 4) throw protocolError('Invalid paging state');
  if (flags & FLAG.serial) body.short();
  const timestamp = flags & FLAG.timestamp ? Number(body.long()) : undefined;
  const page = size > 0 ? { size, offset: pagingState?.readInt32BE() ?? 0 } : undefined;
  return { consistency, values, timestamp, page };
}
