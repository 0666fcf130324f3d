import { join } from 'node:path';
import { ChildProgram } from '../child-program.ts';
import type { Distribution } from './distribution.ts';
import { javaArguments, JOLOKIA_PORT, JOLOKIA_USER, type NodeSettings } from './node-files.ts';

const STORAGE_SERVICE = 'org.apache.cassandra.db:type=StorageService';

/** One Cassandra process. */
export class CassandraNode {
  readonly settings: NodeSettings;
  readonly jolokiaUrl: string;
  readonly program: ChildProgram;

  constructor(settings: NodeSettings, distribution: Distribution) {
    this.settings = settings;
    this.jolokiaUrl = `http://${settings.address}:${JOLOKIA_PORT}/jolokia/`;
    this.program = new ChildProgram({
      name: `Cassandra on ${settings.address}`,
      command: 'java',
      args: javaArguments(settings, distribution),
      logFile: join(settings.directory, 'cassandra.log'),
      isReady: () => this.read<boolean>('NativeTransportRunning'),
      intervalMs: 500,
      timeoutMs: 300_000,
    });
  }

  read<Value>(attribute: string, mbean = STORAGE_SERVICE): Promise<Value> {
    return this.#ask({ type: 'read', mbean, attribute });
  }

  exec<Value>(operation: string, args: unknown[] = [], mbean = STORAGE_SERVICE): Promise<Value> {
    return this.#ask({ type: 'exec', mbean, operation, arguments: args });
  }

  /** The token ranges (start, end] of the keyspace that this node replicates. None of them wraps. */
  async ownRanges(keyspace: string): Promise<[bigint, bigint][]> {
    const ring = await this.exec<Record<string, string[]>>('getRangeToEndpointMap', [keyspace]);
    return Object.entries(ring)
      .filter(([, replicas]) => replicas.includes(this.settings.address))
      .flatMap(([range]): [bigint, bigint][] => {
        const [start = 0n, end = 0n] = range.slice(1, -1).split(', ').map(BigInt);
        if (start < end) return [[start, end]];
        return [
          [start, 2n ** 63n - 1n],
          [-(2n ** 63n), end],
        ];
      });
  }

  async #ask<Value>(request: object): Promise<Value> {
    const reply = await fetch(this.jolokiaUrl, {
      method: 'POST',
      headers: {
        authorization: `Basic ${btoa(`${JOLOKIA_USER}:${this.settings.jolokiaPassword}`)}`,
        'content-type': 'application/json',
      },
      body: JSON.stringify(request),
    });
    const text = await reply.text();
    const answer = reply.ok ? (JSON.parse(text) as { status: number; value: Value }) : undefined;
    if (answer?.status !== 200) {
      throw new Error(`${this.program.name} refused ${JSON.stringify(request)}: ${text}`);
    }
    return answer.value;
  }
}
