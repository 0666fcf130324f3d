/** Quoted as a POSIX shell needs. */
export function shellWord(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** How a command names a cluster: by its ID unless the name is plain. */
export function clusterWord({ id, name }: { id: string; name: string }): string {
  return /^\w[\w.-]*$/.test(name) ? name : id;
}
