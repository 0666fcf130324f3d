import { statfsSync } from 'node:fs';
import type { ScyllaNode } from './node.ts';

/** Options of `scylla.yaml` that a test can set on one node. */
interface NodeConfig {
  /** Where its metrics are served after its next start. Behind NAT it differs from its address. */
  listenAddress?: string;
  /** The used share of the real disk above which it refuses streamed rows, from 2025.4. */
  criticalDiskUse: number;
}

const configs = new WeakMap<ScyllaNode, NodeConfig>();

export function nodeConfig(node: ScyllaNode): NodeConfig {
  const config = configs.get(node) ?? { criticalDiskUse: 0.98 };
  configs.set(node, config);
  return config;
}

export function isDiskCritical(node: ScyllaNode): boolean {
  if (!node.release.has('2025.4')) return false;
  const { bavail, blocks } = statfsSync(node.dataDir);
  return 1 - bavail / blocks > nodeConfig(node).criticalDiskUse;
}
