import { z } from 'zod';
import { mapSettled } from '../../../common/concurrency.ts';
import { normalizeAddress } from '../../../common/network/address.ts';
import type { Member } from '../../../openapi/node-api/node.ts';
import type { Release } from './release.ts';
import { pairs, type ScyllaRest } from './rest.ts';

export const addressText = z.string().transform(normalizeAddress);

export async function readHostIds(
  rest: ScyllaRest,
): Promise<{ address: string; hostId: string }[]> {
  const hosts = await rest.get('/storage_service/host_id', pairs(z.string()));
  return hosts.map(({ key, value }) => ({ address: normalizeAddress(key), hostId: value }));
}

export function memberLister(
  rest: ScyllaRest,
  release: () => Promise<Release>,
): () => Promise<Member[]> {
  // A host ID never changes its datacenter or rack.
  const places = new Map<string, { dc: string; rack: string }>();

  async function placeOf(hostId: string, host: string): Promise<{ dc: string; rack: string }> {
    const place = places.get(hostId) ?? {
      dc: await rest.get('/snitch/datacenter', z.string(), { query: { host } }),
      rack: await rest.get('/snitch/rack', z.string(), { query: { host } }),
    };
    if (place.dc !== 'UNKNOWN_DC') places.set(hostId, place);
    return place;
  }

  const addresses = async (path: string): Promise<Set<string>> =>
    new Set(await rest.get(path, z.array(addressText)));

  /** Only a node that is down can be one of them. */
  async function readExcluded(): Promise<string[]> {
    if (!(await release()).has('excludedNodes')) return [];
    return rest.get('/storage_service/nodes/excluded', z.array(z.string()));
  }

  return async () => {
    const [hosts, live, joining, leaving] = await Promise.all([
      readHostIds(rest),
      addresses('/gossiper/endpoint/live'),
      addresses('/storage_service/nodes/joining'),
      addresses('/storage_service/nodes/leaving'),
    ]);
    const excluded = hosts.every(({ address }) => live.has(address)) ? [] : await readExcluded();
    return mapSettled(
      hosts,
      async ({ hostId, address }): Promise<Member> => ({
        hostId,
        address,
        ...(await placeOf(hostId, address)),
        up: live.has(address),
        state: joining.has(address) ? 'joining' : leaving.has(address) ? 'leaving' : 'normal',
        excluded: excluded.includes(hostId) || undefined,
      }),
      8,
    );
  };
}
