import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { runProgram } from '../../../sandbox/launcher/programs.ts';
import { FakeAzure } from '../../support/storage/fake-azure.ts';
import { FakeGcs } from '../../support/storage/fake-gcs.ts';
import { FakeS3 } from '../../support/storage/fake-s3.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

function fileWith(content: string) {
  const path = join(temporaryDirectory(), 'file');
  writeFileSync(path, content);
  return path;
}

// Other tests load the SDKs from their packages. The build bundles them, with parts that load late.
it.each([
  {
    store: new FakeS3(),
    keysFor: (store) => ({
      access_key_id: '',
      secret_access_key: '',
      profile: 'backups',
      shared_credentials_file: fileWith(
        `[backups]\naws_access_key_id=${store.accessKey}\naws_secret_access_key=s\n`,
      ),
    }),
  },
  {
    store: new FakeGcs(),
    keysFor: (store) => ({
      token: '',
      service_account_credentials: JSON.stringify({
        type: 'external_account',
        audience: 'test',
        subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
        token_url: `${store.url}/token`,
        credential_source: { file: fileWith('subject-token') },
      }),
    }),
  },
  { store: new FakeAzure(), keysFor: () => ({}) },
])('the built agent signs in to $store.provider', async ({ store, keysFor }) => {
  await store.start();
  onTestFinished(() => store.stop());
  await store.createBucket('b');
  const { provider } = store;
  const config = { [provider]: { ...store.config[provider], ...keysFor(store) } };
  const env = {
    AWS_CONFIG_FILE: fileWith(''),
    AWS_EC2_METADATA_DISABLED: 'true',
    METADATA_SERVER_DETECTION: 'none',
  };
  const args = ['check-location', '-L', `${provider}:b`, '-c', fileWith(JSON.stringify(config))];
  expect(await runProgram('scylla-manager-agent', args, { env })).toMatchObject({
    code: 0,
    stdout: '',
  });
  expect(store.requestsFor('put')).not.toEqual([]);
});
