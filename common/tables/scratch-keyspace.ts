/** The keyspaces that drills restore into. Nothing else takes notice of them. */
export const SCRATCH_KEYSPACE = /^drydock_drill_[\da-f]{8}_\d+$/;

/** `run` is eight hex digits. */
export function scratchKeyspace(run: string, position: number): string {
  return `drydock_drill_${run}_${position}`;
}
