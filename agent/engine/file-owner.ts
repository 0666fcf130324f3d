import { chown, stat } from 'node:fs/promises';
import { failed, messageOf } from '../../common/errors.ts';

/** Makes the database's user, who owns `tableDirectory`, the owner of a file in its directories. */
export async function giveToNode(path: string, tableDirectory: string): Promise<void> {
  const node = await stat(tableDirectory);
  // A node that runs as root takes anybody's files.
  if (node.uid === 0 || node.uid === (await stat(path)).uid) return;
  await chown(path, node.uid, node.gid).catch((error: unknown) => {
    throw failed(
      `the database loads only files of user ${node.uid}, and ${path} cannot be given to it (${messageOf(error)}); run the agent as that user`,
    );
  });
}
