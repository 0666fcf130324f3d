import type { Location } from '../../common/backup-format/location.ts';
import type { LiveNode } from '../cluster/topology.ts';

/** Whether this node's agent encrypts all that it writes to the location. */
export function isEncrypted(_node: LiveNode, _location: Location): Promise<boolean> {
  return Promise.resolve(false);
}
