import { invalid } from '../../common/errors.ts';
import { normalizeUuid } from '../../common/text/uuid.ts';
import { readUserFile } from './user-file.ts';

interface MappedNode {
  dc: string;
  rack: string;
  host_id: string;
}

export interface NodeMapping {
  source: MappedNode;
  target: MappedNode;
}

/** Reads lines of `dc:rack:host_id=dc:rack:host_id`. Blank lines and `#` comments are skipped. */
export function readNodesMapping(path: string): NodeMapping[] {
  const mappings = readUserFile(path)
    .split('\n')
    .flatMap((line, index) => {
      if (/^\s*(#|$)/.test(line)) return [];
      const sides = line.split('=').map(parseNode);
      const [source, target] = sides;
      if (!source || !target || sides.length > 2) {
        throw invalid(
          `${path}:${index + 1}: expected <dc>:<rack>:<host ID>=<dc>:<rack>:<host ID>, found ${JSON.stringify(line.trim())}`,
        );
      }
      return [{ source, target }];
    });
  if (mappings.length === 0) throw invalid(`${path} maps no nodes`);
  return mappings;
}

function parseNode(text: string): MappedNode | undefined {
  const [dc, rack, hostId, extra] = text.split(':').map((part) => part.trim());
  if (!dc || !rack || !hostId || extra !== undefined) return undefined;
  return { dc, rack, host_id: normalizeUuid(hostId) ?? hostId };
}
