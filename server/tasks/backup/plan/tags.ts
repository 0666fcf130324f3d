import { snapshotTagAt, snapshotTagTime } from '../../../../common/backup-format/snapshot-tag.ts';
import { SECOND } from '../../../../common/time/duration.ts';

/** Gives no tag twice, even to different clusters: a restore finds a backup by its tag alone. */
export class TagIssuer {
  readonly #issued = new Set<string>();

  /** Versions depend on the order of tags, so it follows `latest` even if the clock has gone back. */
  issue(latest: string | undefined, now: number): string {
    for (const tag of this.#issued) if (tag < snapshotTagAt(now)) this.#issued.delete(tag);
    let time = latest === undefined ? now : Math.max(now, snapshotTagTime(latest) + SECOND);
    while (this.#issued.has(snapshotTagAt(time))) time += SECOND;
    this.#issued.add(snapshotTagAt(time));
    return snapshotTagAt(time);
  }
}
