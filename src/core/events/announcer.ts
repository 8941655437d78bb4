import type { Key } from '../keys/key-text.js';
import { splitKey } from '../keys/variants.js';
import type { RemovalCause } from '../options/cache-options.js';
import type { EntryTable, TableObserver } from '../storage/entry-table.js';
import { EMPTY, type Entry } from '../storage/entry.js';
import { currentContext, type Enclosure } from '../support/context.js';
import { NONE } from '../support/none.js';
import type { Change, ChangeCause } from './change.js';
import type { Listeners } from './listeners.js';

/** Changes that are already applied, and will be delivered as one event. */
export class EventBatch implements Enclosure {
  readonly changes: Change[] = [];
  open = true;

  constructor(readonly announcer: Announcer) {}

  end(mayThrow: boolean): void {
    this.open = false;
    for (const change of this.changes.splice(0)) this.announcer.add(change);
    this.announcer.announce(mayThrow);
  }
}

/** Collects the changes of the current operation, and delivers them when it is complete. */
export class Announcer implements TableObserver {
  /** Whether the current operation came from outside this process. */
  remote = false;
  private changes: Change[] = [];
  private removals: (() => unknown)[] = [];
  /** The changes that `gather` holds back, and the number of promises it is waiting for. */
  private readonly gathered: Change[] = [];
  private gatherers = 0;

  constructor(private readonly listeners: Listeners) {}

  inserted(table: EntryTable, entry: Entry, cause: 'set' | 'load', replaced: boolean): void {
    if (!this.listeners.any || !entry.visible) return;
    this.add({ table, key: entry.key, entry, cause, inserts: true, replaced, remote: false });
  }

  hidden(table: EntryTable, entry: Entry, cause: ChangeCause): void {
    this.removed(table, entry.key, cause, entry);
  }

  /** Records that a key is gone, whether or not it had an entry. */
  removed(table: EntryTable, key: Key, cause: ChangeCause, entry?: Entry): void {
    if (!this.listeners.any) return;
    if ((cause === 'size' || cause === 'expiry') && !table.settings.dispatchLruRemoves) return;
    this.add({ table, key, entry, cause, inserts: false, replaced: false, remote: this.remote });
  }

  released(table: EntryTable, entry: Entry, cause: RemovalCause): void {
    const { onRemove } = table.settings;
    if (onRemove !== undefined && !entry.is(EMPTY)) this.noteRemoval(onRemove, entry, cause);
  }

  add(change: Change): void {
    this.changes.push(change);
  }

  /** Removes and returns the collected changes, for a transaction to announce at its end. */
  take(): readonly Change[] {
    const { changes } = this;
    if (changes.length === 0) return NONE;
    this.changes = [];
    return changes;
  }

  /** Ends an operation: delivers its changes, unless a batch holds them, and calls `onRemove`. */
  announce(mayThrow: boolean): void {
    if (this.changes.length > 0 || this.removals.length > 0) this.deliver(mayThrow);
  }

  /** Holds back all of the registry's changes until `until` and any overlapping promises settle. */
  gather(until: PromiseLike<unknown>): void {
    const end = (): void => {
      if (--this.gatherers > 0) return;
      this.listeners.deliver({ changes: this.gathered.splice(0), removals: NONE }, false);
    };
    this.gatherers++;
    until.then(end, end);
  }

  private noteRemoval(
    onRemove: (key: string, value: unknown, cause: RemovalCause) => unknown,
    entry: Entry,
    cause: RemovalCause,
  ): void {
    this.removals.push(() => onRemove(splitKey(entry.key).key, entry.value, cause));
  }

  private deliver(mayThrow: boolean): void {
    const changes = this.take();
    const removals = this.removals.splice(0);
    const held = this.gatherers > 0 ? this.gathered : this.outermostBatch()?.changes;
    if (held !== undefined) for (const change of changes) held.push(change);
    this.listeners.deliver({ changes: held === undefined ? changes : NONE, removals }, mayThrow);
  }

  private outermostBatch(): EventBatch | undefined {
    const batches = currentContext().batches as readonly EventBatch[];
    return batches.findLast(({ open, announcer }) => open && announcer === this);
  }
}
