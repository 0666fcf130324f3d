/** `type/name`, or `type/ID` for a task without a name. */
export function referenceTo({
  type,
  id,
  name,
}: {
  type: string;
  id: string;
  name?: string;
}): string {
  return `${type}/${name || id}`;
}
