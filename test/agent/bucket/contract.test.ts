import { FakeAzure } from '../../support/storage/fake-azure.ts';
import { FakeGcs } from '../../support/storage/fake-gcs.ts';
import { FakeS3 } from '../../support/storage/fake-s3.ts';
import { encrypted, startDirectoryStore } from '../../support/storage/test-store.ts';
import { describeBucketContract } from './bucket-contract.ts';

for (const [title, start, locks] of [
  ['a directory', startDirectoryStore, false],
  ['S3', () => new FakeS3().start(), true],
  ['GCS', () => new FakeGcs().start(), true],
  ['Azure', () => new FakeAzure().start(), false],
] as const) {
  describeBucketContract(title, start, { locks });
  describeBucketContract(`${title}, encrypted`, encrypted(start), { locks });
}
