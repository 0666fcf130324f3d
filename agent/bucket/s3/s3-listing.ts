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

/** Starts a token that is the marker of ListObjects V1. No XML can hold the character. */
export const MARKER_TOKEN = '\0';

const ARCHIVE_CLASS = /<StorageClass>(GLACIER|DEEP_ARCHIVE)</;

/**
 * Reads a reply to either version of ListObjects. A node has hundreds of thousands of files, and a general XML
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
  const nextToken =
    isTruncated === 'true'
      ? (textOf(xml, 'NextContinuationToken') ?? markerOf(xml, objects, directories))
      : undefined;
  const isShort = objects.length + directories.length < Number(textOf(xml, 'KeyCount') ?? 0);
  if ((isTruncated !== 'false' && !nextToken) || isShort) throw cutOffListing();
  return { objects, directories, nextToken };
}

/** V1 names the next marker only in a listing of one level. */
function markerOf(xml: string, objects: StoredObject[], directories: string[]): string | undefined {
  if (!/<(Next)?Marker\b/.test(xml)) return undefined;
  const last = [objects.at(-1)?.key ?? '', directories.at(-1) ?? ''].sort()[1];
  const marker = textOf(xml, 'NextMarker') || last;
  return marker && MARKER_TOKEN + marker;
}

function parseObject(entry: string): StoredObject {
  const key = textOf(entry, 'Key');
  const size = Number(textOf(entry, 'Size') || NaN);
  const modifiedAt = Date.parse(textOf(entry, 'LastModified') ?? '');
  if (key === undefined || Number.isNaN(size + modifiedAt)) throw cutOffListing();
  const object = { key: detached(key), size, modifiedAt };
  return ARCHIVE_CLASS.test(entry) ? { ...object, archived: true } : object;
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
