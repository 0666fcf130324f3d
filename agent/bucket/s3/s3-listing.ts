import type { StoredObject } from '../bucket.ts';
import { detached } from '../detached-text.ts';
import type { ListPage } from '../driver.ts';
import { cutOffListing } from '../store-errors.ts';

const ENTITIES: Readonly<Record<string, string>> = {
  amp: '&',
  lt: '<',
  gt: '>',
  quot: '"',
  apos: "'",
};

/**
 * Reads a reply to ListObjectsV2. A node has hundreds of thousands of files, and a general XML
 * parser takes ten times as long over them. Whatever is not as expected is an error.
 */
export function parseListing(bytes: Buffer): ListPage {
  const xml = bytes.toString();
  if (!xml.trimEnd().endsWith('</ListBucketResult>')) throw cutOffListing();
  const objects = elementsOf(xml, 'Contents').map(parseObject);
  const directories = elementsOf(xml, 'CommonPrefixes').flatMap(
    (entry) => textOf(entry, 'Prefix') ?? [],
  );
  const isTruncated = textOf(xml, 'IsTruncated')?.trim();
  const nextToken = isTruncated === 'true' ? textOf(xml, 'NextContinuationToken') : undefined;
  const isShort = objects.length + directories.length < Number(textOf(xml, 'KeyCount') ?? 0);
  if ((isTruncated !== 'false' && !nextToken) || isShort) throw cutOffListing();
  return { objects, directories, nextToken };
}

function parseObject(entry: string): StoredObject {
  const key = textOf(entry, 'Key');
  const size = Number(textOf(entry, 'Size') || NaN);
  const modifiedAt = Date.parse(textOf(entry, 'LastModified') ?? '');
  if (key === undefined || Number.isNaN(size + modifiedAt)) throw cutOffListing();
  return { key: detached(key), size, modifiedAt };
}

function elementsOf(xml: string, name: string): string[] {
  const entries = xml.split(`</${name}>`);
  const rest = entries.pop();
  const opening = `<${name}>`;
  if (rest?.includes(opening)) throw cutOffListing();
  return entries.map((entry) => {
    const start = entry.indexOf(opening);
    if (start < 0) throw cutOffListing();
    return entry.slice(start + opening.length);
  });
}

/** The text of the first element of that name. */
export function textOf(xml: string, name: string): string | undefined {
  const start = xml.indexOf(`<${name}>`);
  if (start < 0) return undefined;
  const from = start + name.length + 2;
  const end = xml.indexOf('<', from);
  if (end < 0 || xml[end + 1] !== '/') return undefined;
  const text = xml.slice(from, end);
  return text.includes('&') ? text.replace(/&(#x?)?(\w+);/g, decodeEntity) : text;
}

function decodeEntity(entity: string, numeric: string | undefined, name: string): string {
  if (numeric === undefined) return ENTITIES[name] ?? entity;
  return String.fromCodePoint(parseInt(name, numeric === '#x' ? 16 : 10));
}
