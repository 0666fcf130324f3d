export type TextMap = Record<string, string>;

export interface Field {
  name: string;
  type: string;
}

/** What a node and its disk need to know of a table. */
export interface TableShape {
  keyspace: { name: string };
  name: string;
  id: string;
  columns: Field[];
  options: Record<string, string | TextMap>;
}

/** `audit` and `system_replicated_keys` count as users' keyspaces. */
export function isInternal({ name }: TableShape['keyspace']): boolean {
  return /^system(_(schema|auth|traces|distributed|distributed_everywhere))?$/.test(name);
}

export function fullName({ keyspace, name }: TableShape): string {
  return `${keyspace.name}.${name}`;
}
