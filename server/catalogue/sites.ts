import {
  formatStorage,
  locationForDc,
  type Location,
} from '../../common/backup-format/location.ts';
import { combineErrors, unavailable } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import type { LiveNode, Topology } from '../cluster/topology.ts';

/** One set of objects, with the nodes whose agents may reach it, the likeliest first. */
export interface Site {
  location: Location;
  nodes: readonly LiveNode[];
}

const NODES_TO_TRY = 3;

/**
 * Nodes with equal keys see the same objects. A directory is only known to be shared inside a
 * datacenter, so one `localstorage` location can be several sites.
 */
export function siteKey(location: Location, dc: string): string {
  return `${formatStorage(location)}${location.provider === 'localstorage' ? ` ${dc}` : ''}`;
}

/** A location that serves no live node, such as another cluster's, is tried from every node. */
export function sitesOf(locations: readonly Location[], topology: Topology): Site[] {
  const sites = new Map<string, Site>();
  for (const location of locations) {
    const served = topology.live.filter(({ dc }) =>
      location.dc === undefined
        ? locationForDc(locations, dc)?.dc === undefined
        : location.dc === dc,
    );
    const nodes = served.length > 0 ? served : topology.live;
    for (const [key, group] of groupBy(nodes, ({ dc }) => siteKey(location, dc))) {
      if (!sites.has(key)) sites.set(key, { location, nodes: oneOfEachDcFirst(group) });
    }
  }
  if (locations.length > 0 && sites.size === 0) {
    throw unavailable('no node is up to read the backups; see "sctool status"');
  }
  return [...sites.values()];
}

/** Asks a few of the site's agents in turn, since one alone may be down or lack credentials. */
export async function askSite<Answer>(
  site: Site,
  ask: (node: LiveNode) => Promise<Answer>,
  signal?: AbortSignal,
): Promise<Answer> {
  const errors: unknown[] = [];
  for (const node of site.nodes.slice(0, NODES_TO_TRY)) {
    try {
      return await ask(node);
    } catch (error) {
      signal?.throwIfAborted();
      errors.push(error);
    }
  }
  throw combineErrors(errors.slice(0, 1));
}

function oneOfEachDcFirst(nodes: readonly LiveNode[]): LiveNode[] {
  const firsts = [...groupBy(nodes, ({ dc }) => dc).values()].flatMap((group) => group[0] ?? []);
  return [...new Set([...firsts, ...nodes])];
}
