import type { z } from 'zod';
import { invalid } from '../../../common/errors.ts';
import type { Role } from '../../../openapi/manager-api/access.ts';
import type { ClusterReply, clusterRequest } from '../../../openapi/manager-api/cluster.ts';
import type { ClusterSettings } from '../../cluster/cluster-settings.ts';

type Body = z.output<typeof clusterRequest>;
type TextKey = {
  [Key in keyof Body]-?: Body[Key] extends string | undefined ? Key : never;
}[keyof Body];

const SECRET_MARK = 'set';

export function readCluster(body: Body): Omit<ClusterSettings, 'id'> {
  const cql = readPair(body, 'username', 'password');
  const alternator = readPair(body, 'alternator_access_key_id', 'alternator_secret_access_key');
  const pem = readPair(body, 'ssl_user_cert_file', 'ssl_user_key_file');
  const decode = (base64: string): string => Buffer.from(base64, 'base64').toString();
  return {
    name: body.name,
    labels: body.labels ?? null,
    host: body.host,
    port: body.port ?? 0,
    authToken: body.auth_token,
    forceTlsDisabled: body.force_tls_disabled,
    forceNonSslSessionPort: body.force_non_ssl_session_port,
    secrets: {
      cql: cql && { username: cql[0], password: cql[1] },
      alternator: alternator && { accessKeyId: alternator[0], secretAccessKey: alternator[1] },
      certificate: pem && { cert: decode(pem[0]), key: decode(pem[1]) },
    },
  };
}

function readPair(body: Body, firstKey: TextKey, secondKey: TextKey): [string, string] | undefined {
  const [first, second] = [body[firstKey], body[secondKey]];
  // An item of the list that is sent back must not overwrite the secrets with their marks.
  if ((!first && !second) || (first === SECRET_MARK && second === SECRET_MARK)) return undefined;
  if (first && second) return [first, second];
  const [missing, given] = first ? [secondKey, firstKey] : [firstKey, secondKey];
  throw invalid(`${missing}: missing; it goes together with ${given}`);
}

/** Without secrets: sctool sends this back whole to update a cluster. */
export function writeCluster(cluster: ClusterSettings, reader: Role): ClusterReply {
  return {
    id: cluster.id,
    name: cluster.name,
    labels: cluster.labels,
    host: cluster.host,
    port: cluster.port || undefined,
    auth_token: reader === 'admin' ? cluster.authToken : '',
    force_tls_disabled: cluster.forceTlsDisabled,
    force_non_ssl_session_port: cluster.forceNonSslSessionPort,
  };
}

export function writeClusterListItem(cluster: ClusterSettings, reader: Role): ClusterReply {
  const cql = cluster.secrets.cql && SECRET_MARK;
  const alternator = cluster.secrets.alternator && SECRET_MARK;
  return {
    ...writeCluster(cluster, reader),
    username: cql,
    password: cql,
    alternator_access_key_id: alternator,
    alternator_secret_access_key: alternator,
  };
}
