import type { RequestOptions } from 'node:https';
import { codeOf, messageOf, unavailable } from '../../common/errors.ts';
import { proxyFor, throughProxy } from '../../common/network/http-proxy.ts';
import {
  type HttpReply,
  type HttpRequest,
  httpRequest,
} from '../../common/network/http-request.ts';

const REASONS: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'the connection was closed',
  ENOTFOUND: 'no such host',
  ERR_SSL_TLSV13_ALERT_CERTIFICATE_REQUIRED: 'it wants a client certificate',
  EPROTO: 'it does not speak TLS',
};

/** One HTTP exchange with the server, through a proxy if the environment names one. */
export async function exchange(url: URL, request: HttpRequest): Promise<HttpReply> {
  const proxy = proxyFor(url, process.env);
  // Servers make their own certificates unless given one, so checking takes a CA.
  const direct = {
    ...request,
    headers: Object.assign({}, headersFor(request.body), request.headers),
    rejectUnauthorized: request.ca !== undefined,
  };
  try {
    return await httpRequest(url.href, proxy ? await throughProxy(proxy, url, direct) : direct);
  } catch (error) {
    const advice = /CERT|SIGNATURE/.test(codeOf(error) ?? '')
      ? 'check --api-ca-file, --api-cert-file and --api-key-file'
      : 'check that scylla-manager is running, or set --api-url';
    const reason = REASONS[codeOf(error) ?? ''] ?? messageOf(error).trim();
    const via = proxy ? ` through the proxy ${proxy.origin}` : '';
    throw unavailable(
      `cannot reach the server at ${url.origin}${via}: ${reason}; ${advice}`,
      error,
    );
  }
}

// A dry run is a GET with a body, for which Node would not state a length by itself.
function headersFor(body: string | undefined): RequestOptions['headers'] {
  const describesBody = body !== undefined && {
    'content-type': 'application/json',
    'content-length': Buffer.byteLength(body),
  };
  return { accept: 'application/json', connection: 'close', ...describesBody };
}
