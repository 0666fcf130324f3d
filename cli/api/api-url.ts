import { readTextFile } from '../../common/config/text-file.ts';
import { invalid } from '../../common/errors.ts';
import { formatHostPort, normalizeAddress, parseHostPort } from '../../common/network/address.ts';

const SERVER_CONFIG = '/etc/scylla-manager/scylla-manager.yaml';
const LAST_RESORT = 'http://127.0.0.1:5080/api/v1';
const LOOPBACK_FOR: Readonly<Record<string, string>> = {
  '': '127.0.0.1',
  '0.0.0.0': '127.0.0.1',
  '::': '::1',
};

export function parseApiUrl(text: string): URL {
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text)) {
    throw invalid(`invalid API URL ${JSON.stringify(text)}: it should look like ${LAST_RESORT}`);
  }
  return new URL(text);
}

/** Where a server on this machine listens, going by its config file. */
export function defaultApiUrl(configPath = SERVER_CONFIG): string {
  try {
    const config = readTextFile(configPath);
    return listenerUrl(config, 'http') ?? listenerUrl(config, 'https') ?? LAST_RESORT;
  } catch {
    // The file is often absent or private to the server's user.
    return LAST_RESORT;
  }
}

// Loading a YAML parser for one top-level key would double the time that sctool takes to start.
function listenerUrl(config: string, scheme: string): string | undefined {
  const address = new RegExp(`^${scheme} *:[ \\t]+["']?([^\\s"'#]+)`, 'm').exec(config)?.[1];
  if (address === undefined) return undefined;
  const { host, port } = parseHostPort(address);
  const reachable = LOOPBACK_FOR[normalizeAddress(host)] ?? host;
  return `${scheme}://${formatHostPort({ host: reachable, port })}/api/v1`;
}
