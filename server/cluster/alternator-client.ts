import { Hash } from '@smithy/core/serde';
import { SignatureV4 } from '@smithy/signature-v4';
import { DrydockError, invalid, messageOf, unavailable } from '../../common/errors.ts';
import { formatHostPort } from '../../common/network/address.ts';
import { httpRequest } from '../../common/network/http-request.ts';
import { MINUTE } from '../../common/time/duration.ts';
import type { ClusterSettings } from './cluster-settings.ts';
import type { LiveNode } from './topology.ts';

/** Alternator turned a request down. */
export class AlternatorRefusal extends DrydockError {
  /** DynamoDB's name for it, such as `ResourceNotFoundException`. */
  readonly type: string;

  constructor(type: string, message: string) {
    super('failed', message);
    this.type = type;
  }
}

/** Sends one action of the DynamoDB API, such as `DescribeTable`, and returns its JSON reply. */
export type AlternatorClient = <Reply>(
  action: string,
  input: object,
  options?: { signal?: AbortSignal; timeoutMs?: number },
) => Promise<Reply>;

export function alternatorUrl({ description: { alternator } }: LiveNode): string | undefined {
  if (!alternator) return undefined;
  return `${alternator.tls ? 'https' : 'http'}://${formatHostPort({ host: alternator.address, port: alternator.port })}/`;
}

/** Undefined if the node does not serve Alternator. */
export function alternatorClient(
  node: LiveNode,
  { secrets }: ClusterSettings,
): AlternatorClient | undefined {
  const url = alternatorUrl(node);
  if (url === undefined) return undefined;

  async function headersFor(
    action: string,
    body: string,
    { protocol, hostname, host }: URL,
  ): Promise<Record<string, string>> {
    const headers = {
      host,
      'content-type': 'application/x-amz-json-1.0',
      'x-amz-target': `DynamoDB_20120810.${action}`,
    };
    if (secrets.alternator) {
      const signer = new SignatureV4({
        credentials: secrets.alternator,
        service: 'dynamodb',
        region: 'us-east-1',
        sha256: Hash.bind(null, 'sha256'),
      });
      return (await signer.sign({ method: 'POST', protocol, hostname, path: '/', headers, body }))
        .headers;
    }
    if (!node.description.alternator?.requiresLogin) return headers;
    throw invalid(
      `${node.address}: Alternator needs a login; give --alternator-access-key-id and --alternator-secret-access-key to "sctool cluster update"`,
    );
  }

  return async <Reply>(
    action: string,
    input: object,
    { signal, timeoutMs = 5 * MINUTE }: { signal?: AbortSignal; timeoutMs?: number } = {},
  ) => {
    const body = JSON.stringify(input);
    const headers = await headersFor(action, body, new URL(url));
    const context = `${node.address}: Alternator ${action}`;
    const { status, reply } = await httpRequest(url, {
      method: 'POST',
      headers,
      body,
      signal,
      timeoutMs,
      rejectUnauthorized: false,
    })
      .then((answer) => ({
        status: answer.status,
        reply: JSON.parse(answer.body || '{}') as Record<string, string | undefined>,
      }))
      .catch((error: unknown) => {
        signal?.throwIfAborted();
        throw unavailable(`${context}: ${messageOf(error)}`, error);
      });
    if (status === 200) return reply as Reply;
    const type = reply.__type?.split('#').pop() ?? `HTTP ${status}`;
    throw new AlternatorRefusal(
      type,
      `${context}: ${type}: ${reply.message ?? reply.Message ?? ''}`,
    );
  };
}
