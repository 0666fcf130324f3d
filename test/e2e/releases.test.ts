import { it } from 'vitest';
import { useDeployment } from '../support/deployment.ts';
import { playReleaseStory } from './release-story.ts';

const deployment = useDeployment({ nodes: 1, register: false });

// The long-term releases, early and late, and the newest. The soak plays all the others.
it.each(['2024.1', '2025.1', '2025.1.14', '2026.1', '2026.1.11', '2026.3'] as const)(
  'backs up, validates, restores and repairs ScyllaDB %s',
  (release) => playReleaseStory(deployment, release),
);
