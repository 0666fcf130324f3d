import { data, grant } from '../model/roles.ts';
import { copiesOf, type Replication } from '../model/schema.ts';
import { refillTablets } from '../ring/tablets.ts';
import { addKeyspace, dropKeyspace } from '../schema/catalog.ts';
import type { ClusterState } from '../state.ts';
import { moveData } from '../storage/replicas.ts';
import { snapshotBeforeLoss } from '../storage/snapshots.ts';
import { isInternal, type TextMap } from '../table-shape.ts';
import { alreadyExists, configError, invalid, syntaxError, unauthorized } from './errors.ts';
import { mapProperty, readProperties, type Properties } from './properties.ts';
import { underRackOption } from './rack-rules.ts';
import {
  authorize,
  checkName,
  keyspaceNamed,
  schemaStatement,
  type Parser,
  type Parsing,
} from './statement.ts';

type Values = Properties['values'];

export const keyspaceStatements: Record<string, Parser> = {
  use({ cursor, session }) {
    const name = cursor.name();
    return {
      run() {
        session.keyspace = keyspaceNamed(session, name).name;
        return { kind: 'keyspace', name };
      },
    };
  },

  'create keyspace'(parsing) {
    const { cursor, session } = parsing;
    const { state, role } = session;
    const [optional, name] = [cursor.accept('if not exists'), cursor.name()];
    const values = keyspaceProperties(parsing);
    return schemaStatement(session, () => {
      checkName('keyspace', name);
      authorize(session, 'CREATE', []);
      const asked = replicationOf(state, name, values);
      const initialTablets = tabletsOf(state, asked, values);
      const replication =
        initialTablets === undefined ? asked : underRackOption(state, name, asked);
      if (state.keyspaces.has(name)) {
        if (optional) return undefined;
        throw alreadyExists(name);
      }
      const durableWrites = values.durable_writes !== 'false';
      addKeyspace(state, {
        name,
        replication,
        initialTablets,
        durableWrites,
        storage: storageOf(values),
      });
      if (role) grant(role, data([name]));
      return { change: 'CREATED', target: 'KEYSPACE', keyspace: name };
    });
  },

  'alter keyspace'(parsing) {
    const { cursor, session } = parsing;
    const { state } = session;
    const [name, values] = [cursor.name(), keyspaceProperties(parsing)];
    return schemaStatement(session, () => {
      const keyspace = keyspaceNamed(session, name);
      authorize(session, 'ALTER', [name]);
      const replication = values.replication
        ? replicationOf(state, name, values)
        : keyspace.replication;
      const hasTablets = keyspace.initialTablets !== undefined;
      if (values.tablets && (tabletsOf(state, replication, values) !== undefined) !== hasTablets) {
        throw invalid('Cannot alter replication strategy vnode/tablets flavor');
      }
      if (values.durable_writes) keyspace.durableWrites = values.durable_writes !== 'false';
      keyspace.replication = replication;
      // New tablet replicas are filled at once; new vnode replicas wait for a repair.
      if (hasTablets) moveData(state, () => refillTablets(state));
      return { change: 'UPDATED', target: 'KEYSPACE', keyspace: name };
    });
  },

  'drop keyspace'({ cursor, session }) {
    const [optional, name] = [cursor.accept('if exists'), cursor.name()];
    return schemaStatement(session, () => {
      const keyspace = session.state.keyspaces.get(name);
      if (!keyspace && optional) return undefined;
      if (!keyspace) throw configError(`Cannot drop non existing keyspace '${name}'.`);
      authorize(session, 'DROP', [name]);
      if (isInternal(keyspace)) throw unauthorized(`Cannot DROP <keyspace ${name}>`);
      for (const table of keyspace.tables.values())
        snapshotBeforeLoss(session.state, table, `pre-drop-${Date.now()}`);
      dropKeyspace(session.state, keyspace);
      return { change: 'DROPPED', target: 'KEYSPACE', keyspace: name };
    });
  },
};

function keyspaceProperties({ cursor, session }: Parsing): Values {
  const { values } = readProperties(cursor);
  const known = [
    'replication',
    'durable_writes',
    'storage',
    session.state.release.has('6.0') && 'tablets',
  ];
  const unknown = Object.keys(values).find((name) => !known.includes(name));
  if (unknown !== undefined) throw syntaxError(`Unknown property '${unknown}'`);
  return values;
}

function replicationOf(state: ClusterState, keyspace: string, values: Values): Replication {
  const { class: className, ...given } = mapProperty('replication', values.replication ?? {});
  if (className === undefined) throw configError('Missing mandatory replication strategy class');
  const strategy = String(className).replace('org.apache.cassandra.locator.', '');
  const { replication_factor: everywhere, ...byDc } = given;
  for (const factor of Object.values(given)) {
    if (Array.isArray(factor) ? state.release.has('2026.1') : /^\d+$/.test(factor)) continue;
    throw configError(
      `Replication factor must be numeric and non-negative, found '${String(factor)}'`,
    );
  }
  const allowed = strategy === 'NetworkTopologyStrategy' ? state.datacenters : [];
  const unknown = Object.keys(byDc).find((dc) => !allowed.includes(dc));
  if (unknown !== undefined) {
    throw configError(
      `Unrecognized strategy option {${unknown}} passed to ${strategy} for keyspace ${keyspace}`,
    );
  }

  switch (strategy) {
    case 'NetworkTopologyStrategy': {
      const expanded = everywhere ? state.datacenters.map((dc) => [dc, everywhere] as const) : [];
      const factors = { ...Object.fromEntries(expanded), ...byDc };
      checkRacks(state, factors);
      return { strategy, factors };
    }
    case 'SimpleStrategy':
      if (everywhere) return { strategy, factors: given };
      throw configError('SimpleStrategy requires a replication_factor strategy option.');
    case 'EverywhereStrategy':
      return { strategy, factors: {} };
    default:
      throw configError(`Unable to find replication strategy class '${strategy}'`);
  }
}

function checkRacks({ nodes }: ClusterState, factors: Replication['factors']): void {
  if (!Object.values(factors).some((factor) => copiesOf(factor) > 0)) {
    throw configError('Configuration for at least one datacenter must be present');
  }
  for (const [dc, racks] of Object.entries(factors)) {
    for (const rack of Array.isArray(racks) ? racks : []) {
      if (nodes.some((node) => node.dc === dc && node.rack === rack)) continue;
      throw configError(`Unrecognized rack name '${rack}' in datacenter '${dc}'`);
    }
  }
}

function storageOf(values: Values): TextMap | undefined {
  const storage = mapProperty('storage', values.storage ?? { type: 'LOCAL' }) as TextMap;
  return storage.type === 'LOCAL' ? undefined : storage;
}

function tabletsOf(
  state: ClusterState,
  { strategy }: Replication,
  values: Values,
): number | undefined {
  const { enabled = 'true', initial = '0' } = mapProperty('tablets', values.tablets ?? {});
  if (state.settings.enforceTablets && enabled === 'false')
    throw configError('Cannot disable tablets for keyspace since tablets are enforced');
  if (!state.release.has('6.0') || enabled === 'false') return undefined;
  if (strategy === 'NetworkTopologyStrategy') return Number(initial);
  if (values.tablets) throw configError(`${strategy} doesn't support tablet replication`);
  return undefined;
}
