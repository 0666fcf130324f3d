import type { Resource } from '../../common/backup-format/roles-file.ts';
import { quoteIdentifier } from '../../common/tables/table-name.ts';

/** A resource as `role_permissions` names it, such as `data/shop/orders`. Undefined if it is of an unknown kind. */
export function parseStoredResource(text: string): Resource | undefined {
  const [root, ...path] = text.split('/');
  const [keyspace, ...rest] = path;
  const name = rest.join('/');
  switch (root) {
    case 'data':
      if (!keyspace) return { kind: 'all keyspaces' };
      if (!name) return { kind: 'keyspace', keyspace };
      return name === '*' ? { kind: 'tables in', keyspace } : { kind: 'table', keyspace, name };
    case 'functions':
      if (!keyspace) return { kind: 'all functions' };
      return name ? parseFunction(keyspace, name) : { kind: 'functions in', keyspace };
    case 'roles':
      return path.length > 0 ? { kind: 'role', name: path.join('/') } : { kind: 'all roles' };
    case 'mbean':
      return path.length > 0 ? { kind: 'mbean', name: path.join('/') } : { kind: 'all mbeans' };
    default:
      return undefined;
  }
}

/** `name[class^class]` */
function parseFunction(keyspace: string, signature: string): Resource | undefined {
  const [, name, classes = ''] = /^(.+)\[([^[]*)\]$/s.exec(signature) ?? [];
  const types = classes
    .split('^')
    .filter(Boolean)
    .map((one) => cqlTypeOf(one));
  return name && types.every((type) => type !== undefined)
    ? { kind: 'function', keyspace, name, arguments: types }
    : undefined;
}

const SIMPLE_TYPES: Readonly<Record<string, string>> = {
  Ascii: 'ascii',
  Boolean: 'boolean',
  Byte: 'tinyint',
  Bytes: 'blob',
  CounterColumn: 'counter',
  Decimal: 'decimal',
  Double: 'double',
  Duration: 'duration',
  Float: 'float',
  InetAddress: 'inet',
  Int32: 'int',
  Integer: 'varint',
  Long: 'bigint',
  Short: 'smallint',
  SimpleDate: 'date',
  Time: 'time',
  Timestamp: 'timestamp',
  TimeUUID: 'timeuuid',
  UTF8: 'text',
  UUID: 'uuid',
};

/** From a class such as `org.apache.cassandra.db.marshal.ListType(…)`. An argument is never written as frozen. */
function cqlTypeOf(className: string, depth = 0): string | undefined {
  const [, kind = '', inner] = /^\s*(?:\w+\.)*(\w+)Type(?:\((.*)\))?\s*$/s.exec(className) ?? [];
  if (inner === undefined)
    return /^\s*\d+\s*$/.test(className) ? className.trim() : SIMPLE_TYPES[kind];
  if (kind === 'Frozen') return cqlTypeOf(inner, depth);
  const parameters = splitParameters(inner);
  const nested = (type: string): string => (depth > 0 ? `frozen<${type}>` : type);
  if (kind === 'User')
    return nested(quoteIdentifier(Buffer.from(parameters[1] ?? '', 'hex').toString()));
  const types = parameters.map((parameter) => cqlTypeOf(parameter, depth + 1));
  if (!/^(List|Set|Map|Tuple|Vector)$/.test(kind) || types.includes(undefined)) return undefined;
  const type = `${kind.toLowerCase()}<${types.join(', ')}>`;
  return kind === 'Vector' ? type : nested(type);
}

function splitParameters(text: string): string[] {
  const parameters = [''];
  let depth = 0;
  for (const character of text) {
    depth += Number(character === '(') - Number(character === ')');
    if (character === ',' && depth === 0) parameters.push('');
    else parameters.push(`${parameters.pop()}${character}`);
  }
  return parameters;
}
