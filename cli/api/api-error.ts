import { truncate } from '../../common/text/printable.ts';

/** A reply that is not a success. */
export class ApiError extends Error {
  readonly status: number;
  readonly details: string;
  readonly traceId: string;

  constructor(url: URL, status: number, body: string) {
    const fields = errorFields(body);
    const excerpt = truncate(body.replace(/\s+/g, ' ').trim(), 200);
    super(
      fields.message ??
        `${url.origin}${url.pathname} answered HTTP ${status}${excerpt && ` (${excerpt})`}; check that --api-url names the server's API and ends in /api/v1`,
    );
    this.status = status;
    this.details = fields.details ?? '';
    this.traceId = fields.trace_id ?? '';
  }
}

// A proxy in front of the server may answer with anything.
function errorFields(body: string): Record<string, string | undefined> {
  try {
    const entries = Object.entries(JSON.parse(body) as object);
    return Object.fromEntries(entries.filter(([, value]) => typeof value === 'string' && value));
  } catch {
    return {};
  }
}
