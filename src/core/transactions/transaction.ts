import type { Scope as ScopeOf } from './scope.js';
import type { CacheType } from '../directory/cache-type.js';
import { type Entry, OWN_LOAD, SHARED, UNANNOUNCED } from '../entries/entry.js';
import type { Announcer } from '../events/announcer.js';
import type { Key } from '../keys/key-text.js';
import { ANY_FAILURE, transactionName } from '../keys/names.js';
import type { Outside } from '../outside/seam.js';
import type { Clock } from '../support/clock.js';
import type { SharedMemory } from '../writes/shared-memory.js';
import { asInvalidation, keyWrite, type Write } from '../writes/write.js';
import type { WriteLog } from '../writes/write-log.js';
import { type Action, stillMatters } from './action.js';
import { Draft } from './draft.js';

export type Scope = ScopeOf<Transaction>;

/** The journal is rid of what no longer matters each time it has doubled, from this length on. */
const FIRST_COMPACTION = 1024;

export interface TransactionServices {
  readonly log: WriteLog;
  readonly memory: SharedMemory;
  readonly announcer: Announcer;
  readonly outside: Outside;
  readonly clock: Clock;
  /** `ticks` orders scopes and steps. `dirty` counts the open transactions that have a draft. */
  readonly counts: { ticks: number; dirty: number };
}

interface Step {
  readonly scope: Scope;
  readonly at: number;
  readonly action: Action;
}

/** The journal of an outermost scope and all inside it, and what its end makes of that journal. */
export class Transaction {
  /** Set once it has written or entered a write method, and emptied at its end. */
  draft: Draft<Step> | undefined = undefined;
  /** The inner scopes that are open, oldest first. */
  private running: Set<Scope> | undefined = undefined;
  private steps: Step[] = [];
  private compactAt = FIRST_COMPACTION;

  /**
   * @param id - Its name as an author in the write log.
   * @param since - The write log's position at its start.
   * @param beganAt - Its start by `performance.now()`, for the parts outside, which have clocks of their own.
   */
  constructor(
    private readonly services: TransactionServices,
    readonly id: number,
    readonly since: number,
    readonly beganAt: number,
  ) {
    services.log.hold();
  }

  /** This outlasts its end, since a load that does too may have read what it undid. */
  get hasWritten(): boolean {
    return this.draft !== undefined;
  }

  enter(inner: Scope): void {
    (this.running ??= new Set()).add(inner);
  }

  becomeDirty(): Draft<Step> {
    if (!this.hasWritten) this.services.counts.dirty++;
    return (this.draft ??= new Draft());
  }

  /** This transaction's own entry for a key. What it loaded lasts only until someone writes it. */
  findOwn(type: CacheType, key: Key, by: string | undefined): Entry | undefined {
    const entry = this.draft?.find(type, key, by);
    if (entry === undefined || entry.expiresAt <= this.services.clock.now()) return undefined;
    return entry.is(OWN_LOAD) && this.isOvertaken(type, entry) ? undefined : entry;
  }

  write(scope: Scope, writes: readonly Write[]): void {
    const { memory, outside } = this.services;
    const judged = writes.map((write) =>
      this.racesSibling(scope, write) ? asInvalidation(write, 'conflict') : write,
    );
    for (const write of judged) {
      memory.drop(write, this.id);
      this.deferChanges(scope);
      this.record(scope, { kind: 'write', write });
    }
    outside.send({ writes: judged, final: false });
  }

  record(scope: Scope, action: Action): void {
    this.append({ scope, at: ++this.services.counts.ticks, action });
  }

  /** Keeps the changes that shared memory has just undergone for this transaction's event. */
  deferChanges(scope: Scope): void {
    for (const change of this.services.announcer.take()) {
      if (change.inserts) (change.entry as Entry).flags |= UNANNOUNCED;
      this.record(scope, { kind: 'change', change });
    }
  }

  /** Ends a scope that has been closed. If it is the outermost, the changes are ready to announce. */
  end(scope: Scope): void {
    this.running?.delete(scope);
    if (scope.parent === undefined && this.running?.size) this.releaseRunning(this.running);
    if (scope.failed) this.undo(scope);
    if (scope.parent === undefined) this.commit();
  }

  private append(step: Step): void {
    const { action } = step;
    if (action.kind === 'write') {
      if (action.write.kind === 'key') action.write.entry?.startTtl(this.services.clock.now());
      this.becomeDirty().write(action.write, step);
    } else if (action.kind === 'own load') {
      action.entry.flags |= OWN_LOAD;
      action.entry.startTtl(this.services.clock.now());
      this.becomeDirty().keep(action.type, action.entry);
    }
    if (this.steps.push(step) < this.compactAt) return;
    this.steps = this.steps.filter((kept) => stillMatters(kept.action));
    this.compactAt = Math.max(FIRST_COMPACTION, 2 * this.steps.length);
  }

  private isOvertaken(type: CacheType, entry: Entry): boolean {
    return this.services.log.touched(type.namesOf(entry), this.since, this.id);
  }

  /** Two write methods that run side by side in one request race in the database like any two. */
  private racesSibling(scope: Scope, write: Write): boolean {
    if (scope.parent === undefined || write.kind !== 'key' || write.entry === undefined)
      return false;
    return write.type.namesOf(write.entry).some((name) => {
      const last = this.draft?.written.get(name);
      return last !== undefined && last.at > scope.openedAt && last.scope.owner !== scope;
    });
  }

  /** Inner scopes that outlive the outermost become transactions of their own, with its start. */
  private releaseRunning(running: Set<Scope>): void {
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
      // What this transaction loaded may rest on what those scopes have yet to commit.
      if (transaction !== this) transaction.append(step);
      else if (step.action.kind !== 'own load') this.steps.push(step);
    }
  }

  /** Drops what a failed scope loaded, and turns its writes into invalidations. */
  private undo(scope: Scope): void {
    const { announcer, memory } = this.services;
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
      } else if (action.kind === 'own load') {
        this.draft?.forget(action.type, action.entry.key);
      } else if (action.kind === 'load') {
        // Other instances may have taken it from a part outside, so it takes a write to drop it.
        if (action.isOutside) {
          writes.push(
            ...memory.withConsequences([keyWrite(action.type, action.entry.key, 'rollback')]),
          );
        }
        if (action.entry.is(SHARED)) action.type.table.discard(action.entry, 'rollback');
      } else if (!action.change.inserts || action.change.replaced) {
        // Listeners never hear of the load, but must let go of the entry that it replaced.
        const { cause } = action.change;
        const undone = cause === 'load' || cause === 'clear' || cause === 'delete';
        announcer.add({ ...action.change, inserts: false, cause: undone ? 'rollback' : cause });
      }
    }
    if (memory.tracks) {
      // Others may have built on what it loaded.
      const loaded: Write = {
        kind: 'names',
        names: [transactionName(this.id), ANY_FAILURE],
        cause: 'rollback',
      };
      if (this.hasWritten) writes.push(loaded);
      else memory.drop(loaded, this.id);
    }
    this.deferChanges(heir);
    if (writes.length > 0) this.write(heir, writes);
  }

  private commit(): void {
    const { log, memory, announcer, outside, counts } = this.services;
    if (this.steps.length > 0) {
      // All are judged before any is applied, since applying counts as someone else's write.
      const actions = this.steps.splice(0).flatMap(({ action }) => this.judge(action) ?? []);
      const writes: Write[] = [];
      for (const action of actions) {
        if (action.kind === 'write') {
          memory.apply(action.write);
          writes.push(action.write);
        } else if (action.kind === 'own load') {
          action.entry.flags &= ~OWN_LOAD;
          action.type.table.put(action.entry, 'load');
        } else if (action.kind === 'change' && stillMatters(action)) {
          if (action.change.inserts) (action.change.entry as Entry).flags &= ~UNANNOUNCED;
          announcer.add(action.change);
        }
      }
      outside.send({ writes, final: true });
    }
    if (this.hasWritten) counts.dirty--;
    this.draft?.clear();
    log.release();
  }

  /** A value whose names someone else has written since the start may be the older one. */
  private judge(action: Action): Action | undefined {
    if (action.kind === 'own load')
      return this.isOvertaken(action.type, action.entry) ? undefined : action;
    if (action.kind !== 'write' || action.write.kind !== 'key') return action;
    const { type, entry } = action.write;
    const conflicts = entry !== undefined && this.isOvertaken(type, entry);
    const isUnfit = entry !== undefined && type.shape.rejects(entry);
    if (isUnfit) return { kind: 'write', write: asInvalidation(action.write, 'set') };
    return conflicts ? { kind: 'write', write: asInvalidation(action.write, 'conflict') } : action;
  }
}
