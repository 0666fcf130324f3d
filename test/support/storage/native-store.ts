import { onTestFinished } from 'vitest';
import { FakeS3 } from './fake-s3.ts';

/** An S3 with the bucket `native`, for the calling test, and what agents and nodes need to reach it. */
export async function startNativeStore() {
  const s3 = new FakeS3();
  await s3.start();
  onTestFinished(() => s3.stop());
  await s3.createBucket('native');
  const { access_key_id: accessKeyId, secret_access_key: secretAccessKey } = s3.config.s3;
  return { agentConfig: s3.config, objectStores: [{ url: s3.url, accessKeyId, secretAccessKey }] };
}
