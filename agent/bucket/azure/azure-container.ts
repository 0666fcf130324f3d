import {
  AnonymousCredential,
  BlobServiceClient,
  ContainerClient,
  StorageSharedKeyCredential,
  type StoragePipelineOptions,
} from '@azure/storage-blob';
import { z } from 'zod';
import {
  conflict,
  invalid,
  messageOf,
  unavailable,
  type DrydockError,
} from '../../../common/errors.ts';
import type { BucketConfig } from '../config.ts';
import type { Connections } from '../connections.ts';
import { readCredentials } from '../credential-file.ts';
import {
  AccessRefused,
  connectionError,
  errorForStatus,
  noSuchBucket,
  ObjectArchived,
} from '../store-errors.ts';

export type AzureConfig = BucketConfig['azure'];
type Credential = ContainerClient['credential'];

/** What the SDK's errors may carry. */
interface SdkError extends Error {
  statusCode?: number;
  code?: string;
  details?: { errorCode?: string };
}

// The output of `az ad sp create-for-rbac`.
const servicePrincipal = z.object({ appId: z.string(), password: z.string(), tenant: z.string() });

export async function connectToContainer(
  config: AzureConfig,
  container: string,
  connections: Connections,
): Promise<ContainerClient> {
  const { url, credential } = await locate(config, container);
  // The SDK passes `agent` on to its HTTP layer, though its types leave it out.
  const options: StoragePipelineOptions & { agent: unknown } = {
    agent: url.startsWith('https:') ? connections.https : connections.http,
    retryOptions: { maxTries: 1 },
    userAgentOptions: { userAgentPrefix: connections.userAgent },
  };
  return new ContainerClient(url, credential, options);
}

async function locate(
  config: AzureConfig,
  container: string,
): Promise<{ url: string; credential: Credential }> {
  if (config.sas_url !== undefined) {
    const url = URL.parse(config.sas_url);
    if (url === null) throw invalid("azure.sas_url in the agent's config is not a URL");
    const path = url.pathname.replace(/\/$/, '');
    if (url.searchParams.get('sr') !== 'c') url.pathname = `${path}/${container}`;
    else if (!path.endsWith(`/${container}`)) {
      throw invalid(
        `azure.sas_url in the agent's config is for the container ${path.split('/').at(-1)}`,
      );
    }
    return { url: url.href, credential: new AnonymousCredential() };
  }

  const { endpoint, account } = config;
  const givenUrl = endpoint?.includes('://') ? endpoint.replace(/\/$/, '') : undefined;
  if (config.use_emulator) {
    const emulator = BlobServiceClient.fromConnectionString('UseDevelopmentStorage=true');
    return { url: `${givenUrl ?? emulator.url}/${container}`, credential: emulator.credential };
  }
  if (account === undefined) {
    throw invalid("set azure.account in the agent's config to the storage account's name");
  }
  const serviceUrl = givenUrl ?? `https://${account}.${endpoint ?? 'blob.core.windows.net'}`;
  const credential =
    config.key === undefined
      ? await identityOf(config)
      : new StorageSharedKeyCredential(account, config.key);
  return { url: `${serviceUrl}/${container}`, credential };
}

async function identityOf(config: AzureConfig): Promise<Credential> {
  const { service_principal_file: path, msi_client_id, msi_object_id, msi_mi_res_id } = config;
  const principal = path && readCredentials('azure.service_principal_file', path, servicePrincipal);
  const identity = await import('@azure/identity');
  if (principal)
    return new identity.ClientSecretCredential(
      principal.tenant,
      principal.appId,
      principal.password,
    );
  if (msi_client_id) return new identity.ManagedIdentityCredential({ clientId: msi_client_id });
  if (msi_object_id) return new identity.ManagedIdentityCredential({ objectId: msi_object_id });
  if (msi_mi_res_id) return new identity.ManagedIdentityCredential({ resourceId: msi_mi_res_id });
  return config.use_msi
    ? new identity.ManagedIdentityCredential()
    : new identity.DefaultAzureCredential();
}

/** For `.catch` on any call of the SDK. */
export function translate(error: unknown): never {
  throw errorFor(error as SdkError);
}

function errorFor(error: SdkError): DrydockError {
  if (/Authentication|CredentialUnavailable/.test(error.name)) {
    return new AccessRefused(
      `cannot get an Azure token (${messageOf(error).split('\n')[0]}); set azure.key in the agent's config, or give the machine an identity`,
      error,
    );
  }
  if (error.statusCode === undefined) return connectionError(error);
  const code = error.details?.errorCode ?? error.code ?? '';
  const reason = `${code}: ${error.message.split('\n')[0]?.slice(0, 200)}`.replace(/^: |: $/, '');
  if (code === 'ContainerNotFound') return noSuchBucket(error);
  if (code.startsWith('BlobImmutable')) return conflict(reason, error);
  if (code === 'BlobArchived' || code === 'BlobBeingRehydrated')
    return new ObjectArchived('azure', error);
  if (code === 'Md5Mismatch') return unavailable(reason, error);
  return errorForStatus('azure', error.statusCode, reason, error);
}
