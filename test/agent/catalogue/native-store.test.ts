import { expect, test } from 'vitest';
import { nativeStoreFor } from '../../../agent/catalogue/native-store.ts';
import { parseLocation } from '../../../common/backup-format/location.ts';

const objectStores = [
  { name: 'minio.local', provider: 's3', port: 9000 },
  { name: 'http://minio.local:9001', provider: 's3' },
  { name: 's3.eu-west-1.amazonaws.com', provider: 's3', port: 443 },
  { name: 'default', provider: 'gcs' },
] as const;

test.each([
  ['s3:b', { s3: 'http://minio.local:9000' }, 'minio.local'],
  ['s3:b', { s3: 'http://minio.local:9001/' }, 'http://minio.local:9001'],
  ['s3:b', {}, 's3.eu-west-1.amazonaws.com'],
  ['gcs:b', { s3: 'http://minio.local:9000' }, 'default'],
  ['s3:b', { s3: 'http://minio.local' }, expect.any(Error)],
  ['gcs:b', { gcs: 'http://minio.local:9000' }, expect.any(Error)],
  ['azure:b', {}, expect.any(Error)],
])("%s with the agent's endpoints %o goes through %s", (location, endpoints, expected) => {
  expect(
    nativeStoreFor({ objectStores: [...objectStores] }, parseLocation(location), endpoints),
  ).toEqual(expected);
});
