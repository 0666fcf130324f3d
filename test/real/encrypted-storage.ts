import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { readObject } from '../../agent/bucket/object-reads.ts';
import { KeyFile, newKey } from '../support/age.ts';
import { collect, openIn } from '../support/storage/test-store.ts';
import { startCeph } from './support/ceph.ts';
import { installPackages } from './support/server-processes.ts';

const LOCATION = 's3:backups/secure';

/** All that outlives a disaster: a bucket in Ceph, and the key. */
export async function startEncryptedStorage() {
  await installPackages('age');
  const ceph = await startCeph();
  const keyFile = new KeyFile().write(await newKey());
  onTestFinished(() => ceph.stop().finally(() => keyFile.remove()));
  await ceph.createBucket('backups');
  const raw = await openIn(ceph, 'backups');
  const age = (input: Buffer, ...args: string[]) =>
    execFileSync('age', [...args, '-i', keyFile.path], { input, maxBuffer: 2 ** 28 });

  return {
    location: LOCATION,
    agentConfig: { ...ceph.config, ...keyFile.configFor(LOCATION) },

    /**
     * Opens every object with the stock tool, which then writes every other one anew. The files of
     * `keyspace` must be the node's, and only their plain bytes may show `marker`.
     */
    async passThroughAge(node: { dataDirs: string[] }, keyspace: string, marker: string) {
      const compared: Buffer[] = [];
      for (const [at, { key }] of (await collect(raw.list(''))).entries()) {
        const stored = await readObject(raw, key);
        const plain = age(stored, '--decrypt');
        expect(stored.includes(marker), key).toBe(false);
        if (at % 2 === 0) await raw.put(key, age(plain, '--encrypt'));

        const [, table, id, name] = /\/table\/(\w+)\/(\w+)\/(n.*)$/.exec(key) ?? [];
        if (!name || !key.includes(`/keyspace/${keyspace}/`)) continue;
        const paths = node.dataDirs.map((root) => join(root, keyspace, `${table}-${id}`, name));
        expect(plain.equals(readFileSync(paths.find(existsSync)!)), key).toBe(true);
        compared.push(plain);
      }
      expect(compared.length).toBeGreaterThan(5);
      expect(Buffer.concat(compared).includes(marker)).toBe(true);
    },
  };
}
