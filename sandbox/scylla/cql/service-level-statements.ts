import type { ServiceLevel } from '../model/roles.ts';
import { invalid, syntaxError } from './errors.ts';
import { readRoleName, roleNamed, superuserStatement } from './role-statements.ts';
import type { Parser, Parsing, Session } from './statement.ts';

const DEFAULT_SHARES = 1000;
const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

// No permission on service levels can be granted, so they are for superusers.
export const serviceLevelStatements: Record<string, Parser> = {
  'create service level'(parsing) {
    const { cursor, session } = parsing;
    const [optional, name] = [cursor.accept('if not exists'), readRoleName(cursor)];
    const options = cursor.accept('with') ? readOptions(parsing) : {};
    return superuserStatement(session, () => {
      const { roles, release } = session.state;
      const shares = release.hasShares ? DEFAULT_SHARES : undefined;
      if (!roles.serviceLevels.has(name)) roles.serviceLevels.set(name, { shares, ...options });
      else if (!optional) throw invalid(`The service level '${name}' already exists.`);
    });
  },

  'alter service level'(parsing) {
    const { cursor, session } = parsing;
    const name = readRoleName(cursor);
    cursor.expect('with');
    const options = readOptions(parsing);
    return superuserStatement(session, () => Object.assign(levelNamed(session, name), options));
  },

  'drop service level'({ cursor, session }) {
    const [optional, name] = [cursor.accept('if exists'), readRoleName(cursor)];
    return superuserStatement(session, () => {
      const { byName, serviceLevels } = session.state.roles;
      if (!optional) levelNamed(session, name);
      serviceLevels.delete(name);
      for (const role of byName.values()) if (role.serviceLevel === name) delete role.serviceLevel;
    });
  },

  'attach service level'({ cursor, session }) {
    const name = readRoleName(cursor);
    cursor.expect('to');
    const role = readRoleName(cursor);
    return superuserStatement(session, () => {
      levelNamed(session, name);
      roleNamed(session, role).serviceLevel = name;
    });
  },

  'detach service level from'({ cursor, session }) {
    const role = readRoleName(cursor);
    return superuserStatement(session, () => delete roleNamed(session, role).serviceLevel);
  },
};

function levelNamed({ state }: Session, name: string): ServiceLevel {
  const level = state.roles.serviceLevels.get(name);
  if (!level) throw invalid(`Service Level ${name} doesn't exists.`);
  return level;
}

function readOptions({ cursor, session }: Parsing): ServiceLevel {
  const options: ServiceLevel = {};
  function read(): void {
    const name = cursor.take('word');
    cursor.expect('=');
    if (name === 'timeout') {
      options.timeoutMs = cursor.accept('null')
        ? undefined
        : Number(cursor.integer()) * (MILLISECONDS[cursor.take('word')] ?? NaN);
      if (Number.isNaN(options.timeoutMs)) throw invalid('Invalid timeout');
    } else if (name === 'workload_type') {
      const type = cursor.take('string');
      if (!/^(batch|interactive|unspecified)$/.test(type))
        throw invalid(`Invalid workload type: ${type}`);
      options.workload = type === 'unspecified' ? undefined : type;
    } else if (name === 'shares' && session.state.release.hasShares) {
      options.shares = Number(cursor.integer());
      if (options.shares < 1 || options.shares > 1000)
        throw syntaxError(`'SHARES' can only take values of 1-1000 (given ${options.shares})`);
    } else throw syntaxError(`Unknown property '${name}'`);
  }
  cursor.list(read, 'and');
  return options;
}
