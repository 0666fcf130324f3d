import { setTimeout as delay } from 'node:timers/promises';
import { Dice } from '../faults/plan.ts';

export const BUSY = 'busy';

const PARTITIONS = 150;
const SECONDS_TO_LIVE = [0, 0, 1, 3, 10, 70, 90, 3600];
const BETWEEN_WRITES_MS = 25;

export const BUSY_SCHEMA = [
  `CREATE KEYSPACE ${BUSY} WITH replication = {'class': 'NetworkTopologyStrategy', 'dc1': 3}`,
  `CREATE TABLE ${BUSY}.events (k int, c int, s int STATIC, a text, b int, tags set<int>, PRIMARY KEY (k, c)) WITH CLUSTERING ORDER BY (c DESC)`,
];

/** An application that never pauses, and goes on past failures. */
export async function keepWriting(
  write: (cql: string, values: unknown[]) => Promise<unknown>,
  signal: AbortSignal,
) {
  const dice = new Dice(1);
  const events = `${BUSY}.events`;
  while (!signal.aborted) {
    const [k, c, ttl, n] = [
      dice.below(PARTITIONS),
      dice.below(4),
      dice.pick(SECONDS_TO_LIVE),
      dice.below(3),
    ];
    const insert = [
      `INSERT INTO ${events} (k, c, a, b) VALUES (?, ?, 'a', ?) USING TTL ?`,
      [k, c, n, ttl],
    ] as const;
    const [cql, values] = dice.pick<readonly [string, readonly unknown[]]>([
      insert,
      insert,
      insert,
      [`INSERT INTO ${events} (k, c) VALUES (?, ?) USING TTL ?`, [k, c, ttl]],
      [`UPDATE ${events} USING TTL ? SET b = ? WHERE k = ? AND c = ?`, [ttl, n, k, c]],
      [`UPDATE ${events} USING TTL ? SET s = ? WHERE k = ?`, [ttl, n, k]],
      [`UPDATE ${events} USING TTL ? SET tags = tags + ? WHERE k = ? AND c = ?`, [ttl, [n], k, c]],
      [`DELETE a FROM ${events} WHERE k = ? AND c = ?`, [k, c]],
      [`DELETE FROM ${events} WHERE k = ? AND c >= ?`, [k, c]],
      [`DELETE FROM ${events} WHERE k = ?`, [k]],
    ]);
    await Promise.all([write(cql, [...values]).catch(() => undefined), delay(BETWEEN_WRITES_MS)]);
  }
}
