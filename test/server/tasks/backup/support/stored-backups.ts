import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { openAgeFile, type TestKey } from '../../../../support/age.ts';
import type { MemoryObject } from '../../../../support/memory-buckets.ts';

// Reads buckets by the rules of the format alone, and shares no code with the product.

export type Objects = Map<string, MemoryObject>;

/** The keys of each bucket that is encrypted. */
export const keysOfBucket = new WeakMap<Objects, TestKey[]>();
const opened = new WeakMap<Buffer, { keyId?: string; bytes?: Buffer }>();

/** An object's plain bytes. It has none if it is absent, or should decrypt and does not. */
function open(objects: Objects, key: string) {
  const [stored, keys] = [objects.get(key)?.bytes, keysOfBucket.get(objects)];
  if (!stored || !keys) return { bytes: stored };
  if (!opened.has(stored)) {
    const tries = keys.map((one) => ({ keyId: one.id, bytes: openAgeFile(stored, one) }));
    opened.set(stored, tries.find(({ bytes }) => bytes) ?? {});
  }
  return opened.get(stored)!;
}

export function readJson(objects: Objects, key: string) {
  return JSON.parse(gunzipSync(open(objects, key).bytes!).toString());
}

export function keysLike(objects: Objects, pattern: RegExp | string) {
  return [...objects.keys()]
    .filter((key) => (typeof pattern === 'string' ? key.includes(pattern) : pattern.test(key)))
    .sort();
}

export function finalManifests(objects: Objects) {
  return [...objects.keys()].flatMap((key) => {
    const match =
      /^backup\/meta\/(cluster\/.+\/node\/([^/]+))\/task_.+_tag_(sm_\d+UTC)_manifest\.json\.gz$/.exec(
        key,
      );
    return match ? { key, tree: match[1]!, hostId: match[2]!, tag: match[3]! } : [];
  });
}

/** What a restore would be given for each file that a final manifest names. */
export function filesOf(
  objects: Objects,
  { key, tree, tag }: ReturnType<typeof finalManifests>[number],
) {
  const versions = keysLike(objects, /\.sm_\d{14}UTC$/);
  const manifest = readJson(objects, key);
  return (manifest.index as any[]).flatMap((entry) => {
    const directory = `backup/sst/${tree}/keyspace/${entry.keyspace}/table/${entry.table}/${entry.version}`;
    return [...entry.files, ...(entry.scylla_manifests ?? [])].map((name: string, position) => {
      const plainKey = `${directory}/${name}`;
      const usedKey =
        versions.find((one) => one.startsWith(`${plainKey}.`) && one > `${plainKey}.${tag}`) ??
        plainKey;
      return {
        path: `${entry.keyspace}.${entry.table}/${name}`,
        isComponent: position < entry.files.length,
        plainKey,
        key: usedKey,
        ...open(objects, usedKey),
        recordedKeyId: manifest.drydock_keys?.[entry.drydock.keys[position]],
        size: entry.drydock?.sizes[position],
        crc32: entry.drydock?.crc32[position],
      };
    });
  });
}

/** The files that need another key than their manifest says. */
export function underOtherKeys(objects: Objects) {
  return finalManifests(objects)
    .flatMap((manifest) => filesOf(objects, manifest))
    .filter((file) => file.isComponent && file.bytes?.length && file.keyId !== file.recordedKeyId)
    .map(({ key }) => key);
}

export function unreferencedKeys(objects: Objects) {
  const used = new Set(
    finalManifests(objects).flatMap((manifest) => [
      manifest.key,
      readJson(objects, manifest.key).schema,
      manifest.key.replace(/dc\/.*\/(task_.*)_manifest/, 'roles/roles_$1'),
      ...filesOf(objects, manifest).flatMap(({ plainKey, key }) => [plainKey, key]),
    ]),
  );
  return [...objects.keys()].filter(
    (key) => !used.has(key) && !key.startsWith('backup/encryption/'),
  );
}

export function loadDirectory(objects: Objects, root: string) {
  for (const entry of readdirSync(root, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath, entry.name);
    if (entry.isFile())
      objects.set(relative(root, path), { bytes: readFileSync(path), modifiedAt: 0 });
  }
  return objects;
}
