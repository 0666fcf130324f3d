import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { Encrypter, generateIdentity, identityToRecipient } from 'age-encryption';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { Undecryptable } from '../../../agent/bucket/checksum.ts';
import { plainSizeOf, storedSizeOf } from '../../../agent/bucket/encryption/age-payload.ts';
import { encryptionConfig, keyFileFor } from '../../../agent/bucket/encryption/config.ts';
import { decrypt } from '../../../agent/bucket/encryption/decrypt.ts';
import { EncryptingSource } from '../../../agent/bucket/encryption/encrypting-source.ts';
import { readKeyring } from '../../../agent/bucket/encryption/keyring.ts';
import { withFiller } from '../../../agent/bucket/source.ts';
import { parseLocation } from '../../../common/backup-format/location.ts';
import { KeyFile, newKey, openAgeFile } from '../../support/age.ts';

const CHUNK = 65_536;
const DATA = randomBytes(10 * CHUNK);
const [key, other] = [await newKey(), await newKey()];
const identity = key.text.split('\n')[2]!;
const file = new KeyFile().write(key);
const keyring = await readKeyring(file.path);
afterAll(() => file.remove());

const nearChunkEdges = fc
  .tuple(fc.nat({ max: 9 }), fc.oneof(fc.integer({ min: -17, max: 17 }), fc.nat({ max: CHUNK })))
  .map(([chunks, more]) => Math.max(chunks * CHUNK + more, 0));
const pieceSizes = fc.oneof(fc.integer({ min: 150, max: 3 * CHUNK }), fc.constant(CHUNK + 16));
const settings = { seed: 20270108, numRuns: 60 };

async function fillAll(source: EncryptingSource, piece: number) {
  const sealed = Buffer.alloc(source.size);
  for (let at = 0; at < sealed.length; at += piece)
    await source.fill(sealed.subarray(at, at + piece), at);
  return sealed;
}

function seal(plain: Buffer, piece = CHUNK) {
  return withFiller(plain, (filler) =>
    fillAll(new EncryptingSource(filler, keyring[0], undefined), piece),
  );
}

async function open(sealed: Buffer, piece = CHUNK) {
  // As a download does, it hands out the same memory each time.
  async function* pieces() {
    const reused = Buffer.alloc(piece);
    for (let at = 0; at < sealed.length; at += piece)
      yield reused.subarray(0, sealed.copy(reused, 0, at));
  }
  const chunks: Buffer[] = [];
  for await (const chunk of decrypt('x', pieces(), keyring)) chunks.push(Buffer.from(chunk));
  return Buffer.concat(chunks);
}

describe('age files', () => {
  test('any size is written and read back, in pieces of any size', () =>
    fc.assert(
      fc.asyncProperty(nearChunkEdges, pieceSizes, pieceSizes, async (size, written, read) => {
        const plain = DATA.subarray(0, size);
        const sealed = await seal(plain, written);
        expect(openAgeFile(sealed, key)?.equals(plain)).toBe(true);
        expect((await open(sealed, read)).equals(plain)).toBe(true);
        expect(plainSizeOf(sealed.length)).toBe(size);
      }),
      { ...settings, examples: [[0, 150, 150] as [number, number, number]] },
    ));

  test('a changed byte, a cut or an addition is noticed anywhere', async () => {
    const sealed = await seal(DATA.subarray(0, 2 * CHUNK));
    const edges = [0, 21, 60, 100, 167, 168, 184, storedSizeOf(CHUNK), sealed.length - 1];
    for (const at of edges) {
      const flipped = Buffer.from(sealed);
      flipped[at]! ^= 1;
      for (const spoilt of [flipped, sealed.subarray(0, at)])
        await expect(open(spoilt), `at ${at}`).rejects.toThrow(Undecryptable);
    }
    await expect(open(Buffer.concat([sealed, Buffer.alloc(16)]))).rejects.toThrow(/altered/);
    await expect(open(DATA)).rejects.toThrow(/is not encrypted, though/);
  });

  test('no two stored sizes pass for one plain size', () => {
    for (const start of [0, storedSizeOf(CHUNK) - 40]) {
      for (let stored = start; stored < start + 260; stored++) {
        const size = plainSizeOf(stored);
        expect(size === -1 || storedSizeOf(size) === stored).toBe(true);
      }
    }
  });

  test('an upload that starts anew has another file key and nonce', () =>
    withFiller(DATA, async (filler) => {
      const source = new EncryptingSource(filler, keyring[0], undefined);
      const [first, second] = [await fillAll(source, 100_000), await fillAll(source, 100_000)];
      expect(first.subarray(168, 184)).not.toEqual(second.subarray(168, 184));
      await expect(
        open(Buffer.concat([first.subarray(0, 168), second.subarray(168)])),
      ).rejects.toThrow(/altered/);
      expect((await open(second)).equals(DATA)).toBe(true);
    }));

  test('a file for several recipients opens, and one for another key says so', async () => {
    const encrypter = new Encrypter();
    encrypter.addRecipient(await identityToRecipient(await generateIdentity()));
    await expect(open(Buffer.from(await encrypter.encrypt('x')))).rejects.toThrow(/agent's keys/);
    encrypter.addRecipient(await identityToRecipient(identity));
    expect(String(await open(Buffer.from(await encrypter.encrypt('x')), 7))).toBe('x');
  });
});

describe('key files', () => {
  const scratch = new KeyFile();
  afterAll(() => scratch.remove());
  const read = async (content: string | Buffer) => {
    writeFileSync(scratch.path, content);
    return (await readKeyring(scratch.path)).map(({ id }) => id);
  };

  test('are read as people save them', async () => {
    const text = `\uFEFF  ${key.text}\n\n${other.text.toLowerCase()}`.replaceAll('\n', ' \r\n');
    expect(await read(text)).toEqual([key.id, other.id]);
    expect(await read(Buffer.from(text, 'utf16le'))).toEqual([key.id, other.id]);
    expect(createHash('sha256').update(identity).digest('hex')).toMatch(RegExp(`^${key.id}`));
  });

  test('are refused by line, without quoting it', async () => {
    const faults = [
      [`# a\n${identity.slice(0, -1)}`, /:2: the key is cut short/],
      [await identityToRecipient(identity), /:1: this is a key's public half/],
      ['-----BEGIN OPENSSH PRIVATE KEY-----', /:1: expected a line that starts/],
      ['# only a comment\n', /holds no key/],
    ] as const;
    for (const [content, problem] of faults) {
      const error = await read(content).catch((cause) => cause);
      expect(error.message).toMatch(problem);
      expect(`${error.stack} ${error.cause}`).not.toMatch(/[0-9a-z]{40}/i);
    }
  });
});

test('the nearest entry covers a location, by whole segments', () => {
  const config = encryptionConfig.parse([
    { location: 's3:backups/secure/', key_file: 'a' },
    { location: 's3:backups/secure/eu', key_file: 'b' },
  ]);
  const locations = ['', '/secure', '/secure2', '/secure/us', '/secure/eu/1'];
  expect(
    locations.map((path) => keyFileFor(config, parseLocation(`dc1:s3:backups${path}`))),
  ).toEqual([undefined, 'a', undefined, 'a', 'b']);
  for (const location of ['dc1:s3:backups', 's3:backups/secure']) {
    expect(encryptionConfig.safeParse([...config, { location, key_file: 'c' }]).success).toBe(
      false,
    );
  }
});
