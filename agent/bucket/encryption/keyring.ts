import { createHash } from 'node:crypto';
import { Decrypter, Encrypter, generateX25519Identity, identityToRecipient } from 'age-encryption';
import { readTextFile } from '../../../common/config/text-file.ts';
import { invalid, messageOf } from '../../../common/errors.ts';

/** One age identity. Its public half is as secret as the rest: whoever has it can forge a file. */
export class Key {
  /** The start of the SHA-256 of its line in the key file. It may be shown anywhere. */
  readonly id: string;
  readonly #recipient: string;
  readonly #decrypter = new Decrypter();

  private constructor(identity: string, recipient: string) {
    this.id = createHash('sha256').update(identity).digest('hex').slice(0, 16);
    this.#recipient = recipient;
    this.#decrypter.addIdentity(identity);
  }

  static async parse(identity: string): Promise<Key> {
    return new Key(identity, await identityToRecipient(identity));
  }

  /** A header for one file, and the new file key that it wraps. */
  async newHeader(): Promise<{ header: Buffer; fileKey: Uint8Array }> {
    const encrypter = new Encrypter();
    let fileKey: Uint8Array = new Uint8Array();
    encrypter.addRecipient(this.#recipient);
    // Only a recipient is told the file key. This one adds nothing to the header.
    encrypter.addRecipient({ wrapFileKey: (key) => ((fileKey = key), []) });
    const emptyFile = Buffer.from(await encrypter.encrypt(''));
    return { header: emptyFile.subarray(0, headerLengthOf(emptyFile)), fileKey };
  }

  /** Undefined if the header is for other keys. Rejects if it is no sound header. */
  unwrap(header: Uint8Array): Promise<Uint8Array | undefined> {
    return this.#decrypter.decryptHeader(header).catch((error: unknown) => {
      if (messageOf(error).startsWith('no identity matched')) return undefined;
      throw error;
    });
  }
}

/** The first key encrypts, and all decrypt. */
export type Keyring = readonly [Key, ...Key[]];

/** Undefined until the bytes hold the header's last line. */
export function headerLengthOf(start: Buffer): number | undefined {
  const lastLine = start.indexOf('\n---');
  const end = lastLine < 0 ? -1 : start.indexOf('\n', lastLine + 1);
  return end < 0 ? undefined : end + 1;
}

/** Its errors never quote the file, as the library's do. */
export async function readKeyring(path: string): Promise<Keyring> {
  let text: string;
  try {
    text = readTextFile(path);
  } catch (error) {
    throw invalid(`encryption: cannot read the key file ${path}: ${messageOf(error)}`, error);
  }
  const keys: Key[] = [];
  for (const [position, typed] of text.split('\n').entries()) {
    const line = typed.trim().toUpperCase();
    if (line === '' || line.startsWith('#')) continue;
    const key = line.startsWith('AGE-SECRET-KEY-1') && (await Key.parse(line).catch(() => false));
    if (!(key instanceof Key))
      throw invalid(`encryption: ${path}:${position + 1}: ${faultOf(line)}`);
    keys.push(key);
  }
  const [first, ...others] = keys;
  if (first) return [first, ...others];
  throw invalid(`encryption: ${path} holds no key; make one with "scylla-manager-agent keygen"`);
}

function faultOf(line: string): string {
  if (line.startsWith('AGE-SECRET-KEY-1'))
    return 'the key is cut short or mistyped; copy it again from where it is kept';
  if (line.startsWith('AGE1')) return "this is a key's public half; the agent needs the secret key";
  return 'expected a line that starts with AGE-SECRET-KEY-1, as "scylla-manager-agent keygen" and age-keygen write; other kinds of key, and files with a passphrase, are not supported';
}

/** The lines of a key file for one new key. */
export async function generateKey(): Promise<{ id: string; text: string }> {
  const identity = await generateX25519Identity();
  const { id } = await Key.parse(identity);
  return { id, text: `# created: ${new Date().toISOString()}\n# key ID: ${id}\n${identity}\n` };
}
