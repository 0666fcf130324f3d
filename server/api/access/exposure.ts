import {
  formatHostPort,
  isLoopbackAddress,
  type HostPort,
} from '../../../common/network/address.ts';
import { isOpen } from './access-control.ts';
import type { AccessConfig } from './config.ts';

interface Listening {
  http?: HostPort;
  https?: HostPort;
  tls_ca_file: string;
  access: AccessConfig;
}

/** What an operator must know about listeners that other machines can reach. */
export function exposureWarnings({ http, https, tls_ca_file, access }: Listening): string[] {
  const unprotected = (at: HostPort): string =>
    `THE API ON ${formatHostPort(at)} IS OPEN TO THE NETWORK: anyone who reaches it can read agent tokens, delete backups and overwrite data; set access.tokens, or serve only https with tls_ca_file`;
  const warnings: string[] = [];
  if (http && !isLoopbackAddress(http.host)) {
    if (isOpen(access)) warnings.push(unprotected(http));
    else if (access.tokens.length > 0) {
      warnings.push(`API tokens reach ${formatHostPort(http)} unencrypted; serve https instead`);
    }
  }
  if (https && !isLoopbackAddress(https.host) && isOpen(access) && tls_ca_file === '') {
    warnings.push(unprotected(https));
  }
  return warnings;
}
