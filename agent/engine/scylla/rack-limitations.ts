import type { Limitations } from '../../../openapi/node-api/limitations.ts';
import type { Release } from './release.ts';

/** The options of a node that decide which tablet keyspaces and views it accepts. */
export interface RackOptions {
  rfRackValid: boolean;
  rackLists: boolean;
  tabletViews: boolean;
}

/** Limitations that depend on the node's options as well as on its release. */
export function rackLimitations(
  release: Release,
  { rfRackValid, rackLists, tabletViews }: RackOptions,
): Limitations {
  const found: Limitations = {};
  const oneOrAll = 'one replica in a datacenter, or as many as it has racks';
  const noViews = 'ScyllaDB allows views and indexes on tablets only with';
  if (release.has('tabletViewsAreExperimental') && !tabletViews)
    found.tabletViews = `${noViews} views-with-tablets among its experimental_features`;
  if (release.has('tabletViewsNeedRackOption') && !rfRackValid)
    found.tabletViews = `${noViews} rf_rack_valid_keyspaces on`;
  if (release.has('rackLists')) {
    found.viewsOnUnevenRacks = `${noViews} ${oneOrAll}, or a list of racks`;
    if (rfRackValid || rackLists)
      found.replicasSharingRack =
        'with rf_rack_valid_keyspaces or enforce_rack_list on, ScyllaDB needs a rack for each replica of a tablet';
  } else if (rfRackValid) {
    found.tabletsOnUnevenRacks = `with rf_rack_valid_keyspaces on, ScyllaDB allows tablets only with ${oneOrAll}`;
  }
  return found;
}
