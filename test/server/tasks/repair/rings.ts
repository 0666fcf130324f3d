import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { compareTokens, MIN_TOKEN } from '../../../../common/tables/token.ts';
import { sharedData } from '../../../support/shared-data.ts';

export interface TestRing {
  ranges: { start: bigint; end: bigint; replicas: string[] }[];
  dcOf: Map<string, string>;
}

/** A repeatable stream of numbers in [0, 1). */
export function seededRandom(seed: number) {
  let state = BigInt(seed);
  return () => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
    return Number(state >> 11n) / 2 ** 53;
  };
}

/** Random tokens, with replicas placed as NetworkTopologyStrategy does within one rack. */
export function randomRing(
  dcs: { nodes: number; rf: number }[],
  vnodes: number,
  seed: number,
): TestRing {
  const random = seededRandom(seed);
  const half = () => BigInt(Math.floor(random() * 2 ** 32));
  const dcOf = new Map<string, string>();
  dcs.forEach(({ nodes }, dc) => {
    for (let node = 0; node < nodes; node++) dcOf.set(`node-${dc}-${node}`, `dc${dc + 1}`);
  });
  const tokens = [...dcOf.keys()]
    .flatMap((node) =>
      Array.from({ length: vnodes }, () => ({ node, token: MIN_TOKEN + (half() << 32n) + half() })),
    )
    .sort((a, b) => compareTokens(a.token, b.token));
  const ranges = tokens.map(({ token }, index) => {
    const replicas = dcs.flatMap(({ nodes, rf }, dc) => {
      const found = new Set<string>();
      for (let at = index; found.size < Math.min(rf, nodes); at++) {
        const { node } = tokens[at % tokens.length];
        if (dcOf.get(node) === `dc${dc + 1}`) found.add(node);
      }
      return [...found];
    });
    return { start: tokens.at(index - 1)!.token, end: token, replicas };
  });
  return { ranges, dcOf };
}

/** A ring recorded from a real ScyllaDB cluster. Its nodes go by their addresses. */
export function recordedRing(name: string): TestRing {
  const elements = JSON.parse(
    gunzipSync(readFileSync(sharedData(`rings/${name}.json.gz`))).toString(),
  );
  return {
    ranges: elements.map((element) => ({
      start: BigInt(element.start_token),
      end: BigInt(element.end_token),
      replicas: element.endpoints,
    })),
    dcOf: new Map(
      elements.flatMap((element) =>
        element.endpoint_details.map(({ host, datacenter }) => [host, datacenter]),
      ),
    ),
  };
}
