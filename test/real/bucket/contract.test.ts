import { describeBucketContract } from '../../agent/bucket/bucket-contract.ts';
import { encrypted } from '../../support/storage/test-store.ts';
import { startAzurite } from '../support/azurite.ts';
import { startCeph } from '../support/ceph.ts';
import { startFakeGcsServer } from '../support/fake-gcs-server.ts';

describeBucketContract("Ceph's S3 gateway", startCeph, { locks: true });
describeBucketContract("Ceph's S3 gateway, encrypted", encrypted(startCeph), { locks: true });
describeBucketContract('fake-gcs-server', startFakeGcsServer);
describeBucketContract('Azurite', startAzurite);
