import { codeOf, messageOf } from '../../../common/errors.ts';

export interface ProbeResult {
  status: 'UP' | 'DOWN' | 'TIMEOUT' | 'UNAUTHORIZED' | 'ERROR';
  rttMs: number;
  cause: string;
}

/** Times one check. `isRefusedLogin` tells a wrong secret from a service that is down. */
export async function timeProbe(
  check: () => Promise<unknown>,
  isRefusedLogin: (error: unknown) => boolean,
): Promise<ProbeResult> {
  const start = performance.now();
  const elapsed = (): number => Math.round(performance.now() - start);
  try {
    await check();
    return { status: 'UP', rttMs: elapsed(), cause: '' };
  } catch (error) {
    const status = isRefusedLogin(error) ? 'UNAUTHORIZED' : isTimeout(error) ? 'TIMEOUT' : 'DOWN';
    return { status, rttMs: elapsed(), cause: causeOf(error) };
  }
}

/** The message without the node's address in front, which the status row has already. */
export function causeOf(error: unknown): string {
  return messageOf(error).replace(/^[\da-f.:]+: /, '');
}

function isTimeout(error: unknown): boolean {
  return codeOf(error) === 'ETIMEDOUT' || (error instanceof Error && isTimeout(error.cause));
}
