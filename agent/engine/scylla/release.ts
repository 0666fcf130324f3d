import { failed } from '../../../common/errors.ts';
import type { Limitations } from '../../../openapi/node-api/limitations.ts';
import type { Capabilities } from '../../../openapi/node-api/node.ts';
import {
  BEHAVIOURS,
  NEWEST_KNOWN_BRANCH,
  type Behaviour,
  type BehaviourName,
} from './release-table.ts';

export interface Release {
  /** Whether the release does what that row of the table says. */
  has(behaviour: BehaviourName): boolean;
  /** For each limitation that it has, a sentence that names the release which ends it. */
  readonly limitations: Limitations;
  /** Set if the table does not know it. */
  readonly notice?: string;
}

// The Enterprise releases before 2025.1 came from these open-source branches. Their patch numbers
// are their own, so each counts as the first release of its branch.
const ENTERPRISE_TWINS: Readonly<Record<string, number[]>> = { '2024.1': [5, 4], '2024.2': [6, 0] };

const numbersOf = (version: string): number[] => version.split('.').map(Number);

/** Compares only as many numbers as `version` gives. */
function compare(rank: readonly number[], version: string): number {
  const differences = numbersOf(version).map((number, at) => (rank[at] ?? 0) - number);
  return differences.find((difference) => difference !== 0) ?? 0;
}

function isWithin(rank: readonly number[], { releases }: Behaviour): boolean {
  return releases.some((span) => {
    const [first, last] = span.split('..');
    return (!first || compare(rank, first) >= 0) && (!last || compare(rank, last) <= 0);
  });
}

/** Where the nearest upgrade that ends the behaviour leads. */
function endOf(rank: readonly number[], behaviour: Behaviour): string {
  const span = behaviour.releases.find((one) => isWithin(rank, { releases: [one] })) ?? '';
  const last = span.split('..')[1];
  if (!last) return '';
  const [major, minor, patch] = numbersOf(last);
  if (patch !== undefined) return ` (fixed in ${major}.${minor}.${patch + 1})`;
  const next = behaviour.releases[behaviour.releases.indexOf(span) + 1];
  return next
    ? endOf(numbersOf(next.split('..')[0] ?? ''), behaviour)
    : ` (fixed in the releases after ${last})`;
}

/** Reads text such as `6.2.3-0.20250119.bff9ddde1283` or `2026.1.0~rc1`. It is not semver. */
export function parseRelease(text: string): Release {
  const name = /^\d+(\.\d+){0,2}/.exec(text)?.[0];
  if (name === undefined) throw failed(`cannot read the ScyllaDB version "${text}"`);
  const [major = 0, minor = 0] = numbersOf(name);
  const isOldEnterprise = major > 2000 && major < 2025;
  const rank = isOldEnterprise
    ? (ENTERPRISE_TWINS[`${major}.${minor}`] ?? [5, 0])
    : numbersOf(name);

  const limitations = Object.entries(BEHAVIOURS)
    .filter(([, behaviour]) => behaviour.limitation && isWithin(rank, behaviour))
    .map(([key, behaviour]): [string, string] => [
      key,
      `ScyllaDB ${name} ${behaviour.limitation}${endOf(rank, behaviour)}`,
    ]);
  return {
    has(name) {
      const behaviour = BEHAVIOURS[name];
      return isWithin(rank, behaviour) || (isOldEnterprise && behaviour.alsoEnterprise === true);
    },
    limitations: Object.fromEntries(limitations),
    notice:
      compare(rank, NEWEST_KNOWN_BRANCH) > 0
        ? `ScyllaDB ${name} is newer than the releases that this Drydock knows, and is treated as ${NEWEST_KNOWN_BRANCH}; upgrade Drydock, and try a restore`
        : undefined,
  };
}

export function capabilitiesOf(
  release: Release,
  { raftSchema }: { raftSchema: boolean },
): Capabilities {
  return {
    tablets: release.has('tablets'),
    tabletRepair: release.has('tabletRepair'),
    tabletRepairOutcome: release.has('tabletRepairOutcome'),
    incrementalRepair: release.has('incrementalRepair'),
    smallTableRepair: release.has('smallTableRepair'),
    tombstoneGc: true,
    boundedReads: true,
    primaryReplicaLoad: true,
    // It discards the rows of an adopted file that the node does not own, and says nothing.
    checkedAdoption: false,
    describeSchema: release.has('describeSchema'),
    schemaFromSSTables: !release.has('describeSchema') && !raftSchema,
    nativeBackup: release.has('nativeBackup'),
    nativeRestore: release.has('nativeRestore'),
  };
}

export function sstableVersionsOf(release: Release): string[] {
  return [
    ...'ka la mc md me'.split(' '),
    ...(release.has('msFormat') ? ['ms'] : []),
    ...(release.has('mtFormat') ? ['mt'] : []),
  ];
}
