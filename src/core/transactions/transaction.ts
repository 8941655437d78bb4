import type { CacheType } from '../caches/cache-type.js';
import { ANY_FAILURE, transactionName } from '../dependencies/names.js';
import type { WriteLog } from '../dependencies/write-log.js';
import type { Announcer } from '../events/announcer.js';
import type { Key } from '../keys/key-text.js';
import type { Ports } from '../ports.js';
import { type Entry, SHARED, UNANNOUNCED } from '../storage/entry.js';
import type { Clock } from '../support/clock.js';
import { hitHazards } from '../support/context.js';
import { NONE } from '../support/none.js';
import type { SharedCache } from '../writes/shared-cache.js';
import { asInvalidation, keyWrite, namesWrite, type Write } from '../writes/write.js';
import { type Action, stillMatters } from './action.js';
import { Draft } from './draft.js';
import type { Scope } from './scope.js';

export type TransactionScope = Scope<Transaction>;

/** The journal is compacted at this length, and then each time it has doubled. */
const FIRST_COMPACTION = 1024;

export interface TransactionServices {
  readonly log: WriteLog;
  readonly shared: SharedCache;
  readonly announcer: Announcer;
  readonly ports: Ports;
  readonly clock: Clock;
  readonly counts: TransactionCounts;
}

/** What all transactions of a registry count together. */
export class TransactionCounts {
  /** Orders scopes and steps. */
  ticks = 0;
  /** The open drafts and `putOff` write methods. */
  dirty = 0;

  addDirty(change: 1 | -1): void {
    this.dirty += change;
    hitHazards.count += change;
  }
}

/** The scopes in which entries were loaded, for as long as those may fail. */
const loadedIn = new WeakMap<Entry, TransactionScope>();

/** The name that an open transaction's loads depend on, so a failure drops derived values too. */
export function openTransactionNames(scope: TransactionScope | undefined): readonly string[] {
  const owner = scope?.owner;
  return owner?.open ? [transactionName(owner.transaction.id)] : NONE;
}

/** `openTransactionNames` for the transaction that loaded an entry, if any. */
export function loadingTransactionNames(entry: Entry): readonly string[] {
  const names = openTransactionNames(loadedIn.get(entry));
  if (names.length === 0) loadedIn.delete(entry);
  return names;
}

interface JournalStep {
  readonly scope: TransactionScope;
  readonly at: number;
  readonly action: Action;
}

/** The journal of an outermost scope and all scopes inside it, with their commit and rollback. */
export class Transaction {
  /** Set once it has written or entered a write method, and emptied at its end. */
  draft: Draft<JournalStep> | undefined = undefined;
  /** The inner scopes that are open, oldest first. */
  private running: Set<TransactionScope> | undefined = undefined;
  private steps: JournalStep[] = [];
  private compactAt = FIRST_COMPACTION;

  /**
   * @param id - Identifies it as an author in the write log.
   * @param since - The write log's position at its start.
   * @param beganAt - Its start by `performance.now()`, for stores, which have their own clocks.
   */
  constructor(
    private readonly services: TransactionServices,
    readonly id: number,
    readonly since: number,
    readonly beganAt: number,
  ) {
    services.log.hold(since);
  }

  /** Stays true after the end, since a load still running may have read rolled-back data. */
  get hasWritten(): boolean {
    return this.draft !== undefined;
  }

  enter(inner: TransactionScope): void {
    (this.running ??= new Set()).add(inner);
  }

  becomeDirty(): Draft<JournalStep> {
    if (!this.hasWritten) this.services.counts.addDirty(1);
    return (this.draft ??= new Draft());
  }

  /** The entry this transaction sees: its own, or the shared one unless its writes hide that. */
  view(
    type: CacheType,
    key: Key,
    by: string | undefined,
    shared: Entry | undefined,
  ): Entry | undefined {
    const own = this.draft?.find(type, key, by);
    if (own !== undefined && this.services.clock.isFresh(own.expiresAt)) return own;
    return shared !== undefined && this.draft?.hides(type, shared) ? undefined : shared;
  }

  write(scope: TransactionScope, writes: readonly Write[]): void {
    const { shared, ports } = this.services;
    const judged = writes.map((write) =>
      this.racesSibling(scope, write) ? asInvalidation(write, 'conflict') : write,
    );
    for (const write of judged) {
      shared.drop(write, this.id, false);
      this.deferChanges(scope);
      this.record(scope, { kind: 'write', write });
    }
    ports.send({ writes: judged, final: false });
  }

  recordLoad(scope: TransactionScope, action: Extract<Action, { kind: 'load' }>): void {
    loadedIn.set(action.entry, scope);
    this.record(scope, action);
  }

  /** Holds back the shared cache's latest changes, to announce them in this transaction's event. */
  deferChanges(scope: TransactionScope): void {
    for (const change of this.services.announcer.take()) {
      if (change.inserts) (change.entry as Entry).flags |= UNANNOUNCED;
      this.record(scope, { kind: 'change', change });
    }
  }

  /** Ends a closed scope. If it is the outermost, the changes are then ready to announce. */
  end(scope: TransactionScope): void {
    this.running?.delete(scope);
    if (scope.parent === undefined && this.running?.size) this.releaseRunning(this.running);
    if (scope.failed) this.undo(scope);
    if (scope.parent === undefined) this.commit();
  }

  private record(scope: TransactionScope, action: Action): void {
    this.append({ scope, at: ++this.services.counts.ticks, action });
  }

  private append(step: JournalStep): void {
    const { action } = step;
    if (action.kind === 'write') {
      if (action.write.kind === 'key') action.write.entry?.startTtl(this.services.clock.now());
      this.becomeDirty().write(action.write, step);
    }
    if (this.steps.push(step) < this.compactAt) return;
    this.steps = this.steps.filter((kept) => stillMatters(kept.action));
    this.compactAt = Math.max(FIRST_COMPACTION, 2 * this.steps.length);
  }

  private isWrittenByOthers(type: CacheType, entry: Entry): boolean {
    return this.services.log.isWrittenSince(type.namesOf(entry), this.since, this.id);
  }

  /** Whether a concurrent sibling scope wrote the same name. The two then race in the database. */
  private racesSibling(scope: TransactionScope, write: Write): boolean {
    if (scope.parent === undefined || write.kind !== 'key' || write.entry === undefined)
      return false;
    return write.type.namesOf(write.entry).some((name) => {
      const last = this.draft?.written.get(name);
      return last !== undefined && last.at > scope.openedAt && last.scope.owner !== scope;
    });
  }

  /** Inner scopes that outlive the outermost become transactions of their own, with its start. */
  private releaseRunning(running: Set<TransactionScope>): void {
    for (const scope of running) {
      scope.skipEndedParents();
      scope.transaction =
        scope.parent?.transaction ??
        new Transaction(this.services, this.id, this.since, this.beganAt);
      if (scope.parent !== undefined) scope.transaction.enter(scope);
      if (this.hasWritten) scope.transaction.becomeDirty();
    }
    running.clear();
    for (const step of this.steps.splice(0)) {
      const { transaction } = step.scope.owner;
      if (transaction === this) this.steps.push(step);
      else transaction.append(step);
    }
  }

  /** Drops what a failed scope loaded, and turns its writes into invalidations. */
  private undo(scope: TransactionScope): void {
    const { announcer, shared } = this.services;
    const heir = scope.parent ?? scope;
    const first = this.steps.findLastIndex(({ at }) => at < scope.openedAt) + 1;
    const actions: Action[] = [];
    for (const step of this.steps.splice(first)) {
      if (step.scope.owner === scope) actions.push(step.action);
      else this.steps.push(step);
    }

    const writes: Write[] = [];
    for (const action of actions) {
      if (action.kind === 'write') {
        writes.push(asInvalidation(action.write, 'rollback'));
      } else if (action.kind === 'load') {
        // Other instances may have taken it from a store, so it takes a write to drop it.
        if (action.isInStore) {
          writes.push(
            ...shared.withConsequences([keyWrite(action.type, action.entry.key, 'rollback')]),
          );
        }
        if (action.entry.is(SHARED)) action.type.table.discard(action.entry, 'rollback');
      } else if (!action.change.inserts || action.change.replaced) {
        // Listeners are never told of the load, but must drop the entry that it replaced.
        const { cause } = action.change;
        const undone = cause === 'load' || cause === 'clear' || cause === 'delete';
        announcer.add({ ...action.change, inserts: false, cause: undone ? 'rollback' : cause });
      }
    }
    if (shared.tracks) {
      // Other entries may have been derived from what it loaded.
      const loaded = namesWrite([transactionName(this.id), ANY_FAILURE], 'rollback');
      if (this.hasWritten) writes.push(loaded);
      else shared.drop(loaded, this.id);
    }
    this.deferChanges(heir);
    if (writes.length > 0) this.write(heir, writes);
  }

  private commit(): void {
    const { log, shared, announcer, ports, counts } = this.services;
    if (this.steps.length > 0) {
      // Check all actions before applying any, since an applied write counts as someone else's.
      const actions = this.steps.splice(0).map(({ action }) => this.judge(action));
      const writes: Write[] = [];
      for (const action of actions) {
        if (action.kind === 'write') {
          shared.apply(action.write);
          writes.push(action.write);
        } else if (action.kind === 'change' && stillMatters(action)) {
          if (action.change.inserts) (action.change.entry as Entry).flags &= ~UNANNOUNCED;
          announcer.add(action.change);
        }
      }
      ports.send({ writes, final: true });
    }
    if (this.hasWritten) counts.addDirty(-1);
    this.draft?.clear();
    log.release(this.since);
  }

  /** Drops a value whose names someone else wrote since the start, as it may be the older one. */
  private judge(action: Action): Action {
    if (action.kind !== 'write' || action.write.kind !== 'key') return action;
    const { type, entry } = action.write;
    const conflicts = entry !== undefined && this.isWrittenByOthers(type, entry);
    const isUnfit = entry !== undefined && type.loadedFields.rejects(entry);
    if (isUnfit) return { kind: 'write', write: asInvalidation(action.write, 'set') };
    return conflicts ? { kind: 'write', write: asInvalidation(action.write, 'conflict') } : action;
  }
}
