import { KeyedMutex } from '../../common/concurrency.ts';
import { combineErrors, failed, inContext, messageOf } from '../../common/errors.ts';
import type { Clock } from '../../common/time/clock.ts';
import { defineCollection, type Store } from '../store/store.ts';
import type { ClusterConnection } from './cluster-connection.ts';

/** A kind of temporary change to a cluster. `Undo` is the JSON that is needed to take it back. */
export interface ChangeKind<Undo> {
  /** Stored with each entry, so it never changes. */
  readonly name: string;
  /** For operators: what is changed, and what it was before. */
  describe(undo: Undo): string;
  /** Must repeat safely, and succeed if the change was never made or its subject is gone. */
  undo(undo: Undo, cluster: ClusterConnection): Promise<void>;
  /**
   * True while the change must stay although no run holds it. Without this, it is undone as soon as
   * its runs end, or failing that by a later sweep.
   */
  outlivesRun?(undo: Undo): boolean;
  /** CQL that takes a schema change back, for the schema file of a backup taken meanwhile. */
  undoStatements?(undo: Undo): string[];
}

export interface ChangeOwner {
  type: string;
  taskId: string;
}

export interface JournalEntry<Undo = unknown> {
  kind: string;
  /** What was changed. A cluster has one entry for each kind and subject. */
  subject: string;
  undo: Undo;
  /** The tasks that made or shared the change. */
  owners: ChangeOwner[];
  since: number;
  /** Why the last attempt to undo it failed. */
  error?: string;
}

export interface OutstandingChange extends JournalEntry {
  description: string;
  undoStatements: string[];
  /** A running task holds it, and is expected to take it back. */
  inUse: boolean;
}

/** One run's changes. */
export interface Changes {
  /**
   * Records how to undo a change, then makes it. If the journal has the change already, the
   * recorded value stands and `read` is not called: what the cluster shows now is our own doing.
   */
  make<Undo>(
    kind: ChangeKind<Undo>,
    subject: string,
    steps: { read(): Promise<Undo>; apply(undo: Undo): Promise<void> },
  ): Promise<Undo>;
  /** This task's entries of the kind, from earlier runs too. */
  entries<Undo>(kind: ChangeKind<Undo>): Promise<JournalEntry<Undo>[]>;
  /** Takes back this task's changes of the kind, or the one subject's, unless another run holds them. */
  undo<Undo>(kind: ChangeKind<Undo>, subject?: string): Promise<void>;
  /** Makes this task's changes of the kind, or the one subject's, permanent. */
  keep<Undo>(kind: ChangeKind<Undo>, subject?: string): Promise<void>;
}

const journal = defineCollection<JournalEntry>('journal');

function keyOf({ kind, subject }: Pick<JournalEntry, 'kind' | 'subject'>): string {
  return `${kind}/${subject}`;
}

/** The durable record of temporary changes: each is written down before it is made. */
export class Journal {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #kinds = new Map<string, ChangeKind<unknown>>();
  readonly #locks = new KeyedMutex();
  /** The tasks that are inside `during` now. */
  readonly #running: ChangeOwner[] = [];

  constructor(store: Store, clock: Clock) {
    this.#store = store;
    this.#clock = clock;
  }

  /** Call at start-up, so that entries from before a restart can be undone. */
  register(...kinds: ChangeKind<unknown>[]): void {
    for (const kind of kinds) this.#kinds.set(kind.name, kind);
  }

  /**
   * Runs `work`, then undoes whatever it left that does not outlive it. If `work` fails, its error
   * is the one thrown; otherwise a change that could not be undone fails the run.
   */
  async during<Result>(
    cluster: ClusterConnection,
    owner: ChangeOwner,
    work: (changes: Changes) => Promise<Result>,
  ): Promise<Result> {
    const run = { type: owner.type, taskId: owner.taskId };
    const undoTransient = (): Promise<void> =>
      this.#undoWhere(cluster, run, (entry) => isOwner(entry, run) && !this.#outlivesRun(entry));
    this.#running.push(run);
    try {
      const result = await work(this.#changesOf(cluster, run)).catch(async (error: unknown) => {
        // What cannot be undone stays in the journal with its cause, and is shown as outstanding.
        await undoTransient().catch(() => undefined);
        throw error;
      });
      await undoTransient();
      return result;
    } finally {
      this.#running.splice(this.#running.indexOf(run), 1);
    }
  }

  /** Undoes what no run holds and need not stay: the leavings of a crash, or of a node that was down. */
  sweep(cluster: ClusterConnection): Promise<void> {
    return this.#undoWhere(cluster, undefined, (entry) => !this.#outlivesRun(entry));
  }

  /** Every change in force on the cluster, the oldest first. */
  async outstanding(clusterId: string): Promise<OutstandingChange[]> {
    return (await this.#entries(clusterId)).map((entry) => ({
      ...entry,
      description: this.#kindOf(entry).describe(entry.undo),
      undoStatements: this.#kindOf(entry).undoStatements?.(entry.undo) ?? [],
      inUse: this.#running.some((run) => isOwner(entry, run)),
    }));
  }

  /** For a cluster that is no longer managed. */
  forget(clusterId: string): Promise<void> {
    return this.#store.clear(journal, clusterId);
  }

  #changesOf(cluster: ClusterConnection, run: ChangeOwner): Changes {
    const clusterId = cluster.settings.id;
    const selecting =
      (kind: { name: string }, subject?: string) =>
      (entry: JournalEntry): boolean =>
        entry.kind === kind.name &&
        (subject === undefined ? isOwner(entry, run) : entry.subject === subject);
    const entriesOf = async (kind: { name: string }, subject?: string): Promise<JournalEntry[]> =>
      (await this.#entries(clusterId, `${kind.name}/${subject ?? ''}`)).filter(
        selecting(kind, subject),
      );

    return {
      make: <Undo>(
        kind: ChangeKind<Undo>,
        subject: string,
        steps: { read(): Promise<Undo>; apply(undo: Undo): Promise<void> },
      ) => {
        const key = keyOf({ kind: this.#kindOf({ kind: kind.name }).name, subject });
        return this.#locked(clusterId, key, async (found) => {
          const entry = found ?? {
            kind: kind.name,
            subject,
            undo: await steps.read(),
            owners: [],
            since: this.#clock.now(),
          };
          if (!isOwner(entry, run))
            await this.#store.put(journal, clusterId, key, {
              ...entry,
              owners: [...entry.owners, run],
            });
          await steps.apply(entry.undo as Undo);
          return entry.undo as Undo;
        });
      },
      entries: async <Undo>(kind: ChangeKind<Undo>) =>
        (await entriesOf(kind)) as JournalEntry<Undo>[],
      undo: (kind, subject) =>
        this.#undoWhere(cluster, run, selecting(kind, subject), `${kind.name}/${subject ?? ''}`),
      keep: async (kind, subject) => {
        for (const entry of await entriesOf(kind, subject))
          await this.#store.delete(journal, clusterId, keyOf(entry));
      },
    };
  }

  /** Newest first, and on past failures: one node that is down must not keep the others changed. */
  async #undoWhere(
    cluster: ClusterConnection,
    run: ChangeOwner | undefined,
    selects: (entry: JournalEntry) => boolean,
    prefix?: string,
  ): Promise<void> {
    const errors: unknown[] = [];
    for (const entry of (await this.#entries(cluster.settings.id, prefix))
      .filter(selects)
      .reverse()) {
      await this.#undoOne(cluster, run, keyOf(entry)).catch((error: unknown) => errors.push(error));
    }
    if (errors.length > 0) throw combineErrors(errors);
  }

  #undoOne(cluster: ClusterConnection, run: ChangeOwner | undefined, key: string): Promise<void> {
    const clusterId = cluster.settings.id;
    return this.#locked(clusterId, key, async (entry) => {
      if (!entry) return;
      if (this.#running.some((other) => other.taskId !== run?.taskId && isOwner(entry, other))) {
        const owners = entry.owners.filter(({ taskId }) => taskId !== run?.taskId);
        if (run) await this.#store.put(journal, clusterId, key, { ...entry, owners });
        return;
      }
      const kind = this.#kindOf(entry);
      try {
        await kind.undo(entry.undo, cluster);
      } catch (error) {
        await this.#store.put(journal, clusterId, key, { ...entry, error: messageOf(error) });
        throw inContext(`still outstanding (${kind.describe(entry.undo)})`, error);
      }
      await this.#store.delete(journal, clusterId, key);
    });
  }

  #locked<Result>(
    clusterId: string,
    key: string,
    work: (entry: JournalEntry | undefined) => Promise<Result>,
  ): Promise<Result> {
    return this.#locks.run(`${clusterId}/${key}`, async () =>
      work(await this.#store.get(journal, clusterId, key)),
    );
  }

  async #entries(clusterId: string, prefix?: string): Promise<JournalEntry[]> {
    const records = await this.#store.list(journal, clusterId, { prefix });
    return records.map(({ value }) => value).sort((a, b) => a.since - b.since);
  }

  #outlivesRun(entry: JournalEntry): boolean {
    return this.#kindOf(entry).outlivesRun?.(entry.undo) ?? false;
  }

  #kindOf({ kind }: { kind: string }): ChangeKind<unknown> {
    const found = this.#kinds.get(kind);
    if (!found) throw failed(`the journal does not know changes of the kind "${kind}"`);
    return found;
  }
}

function isOwner(entry: JournalEntry, { taskId }: ChangeOwner): boolean {
  return entry.owners.some((owner) => owner.taskId === taskId);
}
