// What each release reports, and the open-source line whose features it has.
const PROFILES = {
  '5.4': ['5.4.9-0.20240703.fdcbbb85adcd', '5.4.9'],
  '2024.1': ['2024.1.12-0.20241023.6140bb5b2d0a', '5.4.9'],
  '6.0': ['6.0.4-0.20241013.8b20a6c2e1f7', '6.0.4'],
  '2024.2': ['2024.2.5-0.20250220.67c1f9a3b0d4', '6.0.4'],
  '6.1': ['6.1.5-0.20250119.c84780618297', '6.1.5'],
  '6.2': ['6.2.3-0.20250119.bff9ddde1283', '6.2.3'],
  '2025.1': ['2025.1.4-0.20250707.20afd2776561', '2025.1.4'],
  '2025.2': ['2025.2.2-0.20250808.d845de84aeee', '2025.2.2'],
  '2025.3': ['2025.3.1-0.20250907.2bbf3cf669bb', '2025.3.1'],
  '2025.4.0': ['2025.4.0-0.20251216.4c1e7b9d02a5', '2025.4.0'],
  '2025.4': ['2025.4.5-0.20260301.9e3a5d7c41b8', '2025.4.5'],
  '2026.1': ['2026.1.2-0.20260420.71d0c8e5f3a9', '2026.1.2'],
  '2026.2': ['2026.2.0-0.20260630.e52b94a6c0d1', '2026.2.0'],
  '2026.3': ['2026.3.0-0.20260901.3b7d1e0c9f52', '2026.3.0'],
} as const;

// The releases on both sides of a fix that matters, and the last ones of the long-term branches.
const PATCH_RELEASES: ReleaseName[] = [
  '6.0.2',
  '6.0.3',
  '2025.1.10',
  '2025.1.11',
  '2025.1.14',
  '2025.2.3',
  '2025.2.4',
  '2025.2.5',
  '2025.3.4',
  '2025.3.5',
  '2025.4.2',
  '2025.4.3',
  '2026.1.4',
  '2026.1.5',
  '2026.1.6',
  '2026.1.7',
  '2026.1.11',
  '2026.2.5',
];

/** A profile's name, or any open release with its patch number, such as `2025.1.11`. */
export type ReleaseName = keyof typeof PROFILES | `${number}.${number}.${number}`;

/** A release of each branch, the oldest first. */
export const branchNames = Object.keys(PROFILES) as ReleaseName[];

export const releaseNames = [...branchNames, ...PATCH_RELEASES];

export const DEFAULT_RELEASE: ReleaseName = '2026.2';

export class Release {
  readonly version: string;
  readonly rank: number;

  constructor(readonly name: ReleaseName) {
    if (!releaseNames.includes(name) && !/^\d+\.\d+\.\d+$/.test(name)) {
      throw new Error(`unknown ScyllaDB release ${name}; choose from ${releaseNames.join(', ')}`);
    }
    const profiles: Partial<Record<string, readonly [string, string]>> = PROFILES;
    const [version, features] = profiles[name] ?? [`${name}-0.20260101.5f0c2d9a7e41`, name];
    this.version = version;
    this.rank = rankOf(features);
  }

  /** Whether it has what `version` (such as `6.1` or `2025.4.3`) brought. */
  has(version: string): boolean {
    return this.rank >= rankOf(version);
  }

  /** Whether it is `first` or later, but not yet `fixed`. */
  between(first: string, fixed: string): boolean {
    return this.has(first) && !this.has(fixed);
  }

  /** Whether service levels have shares, which were Enterprise's alone before 2025.1. */
  get hasShares(): boolean {
    return this.has('2025.1') || this.name.startsWith('2024.');
  }

  get sstableVersions(): string[] {
    const newer = [this.has('2025.4') ? ['ms'] : [], this.has('2026.1.7') ? ['mt'] : []];
    return ['ka', 'la', 'mc', 'md', 'me', ...newer.flat()];
  }
}

function rankOf(version: string): number {
  const [major = 0, minor = 0, patch = 0] = version.split('.').map(Number);
  return major * 10_000 + minor * 100 + patch;
}
