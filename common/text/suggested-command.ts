export interface NamedCluster {
  id: string;
  name?: string;
}

/** Quoted as a POSIX shell needs. */
export function shellWord(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** How a command names a cluster: by its ID unless the name is plain. */
export function clusterWord({ id, name = '' }: NamedCluster): string {
  return /^\w[\w.-]*$/.test(name) ? name : id;
}

/** `sctool <command> -c <cluster> <rest>`, word by word. */
export function sctoolWords(command: string, cluster: NamedCluster, ...rest: string[]): string[] {
  return ['sctool', ...command.split(' '), '-c', clusterWord(cluster), ...rest];
}

/** The same as a line to paste. */
export function sctoolLine(command: string, cluster: NamedCluster, ...rest: string[]): string {
  return sctoolWords(command, cluster, ...rest)
    .map(shellWord)
    .join(' ');
}

const FOR_ONE_CLUSTER = /"(sctool (?!cluster (?:add|list)|export|import|apply|version)[^"]+)"/g;

/** Adds `-c` to the commands that a message suggests, since its reader may manage many clusters. */
export function namingCluster(message: string, cluster: NamedCluster): string {
  return message.replace(FOR_ONE_CLUSTER, (quoted, command: string) =>
    / (-c|--cluster|--help)\b/.test(command)
      ? quoted
      : `"${command} -c ${shellWord(clusterWord(cluster))}"`,
  );
}
