import type { CacheType } from '../caches/cache-type.js';
import type { TypeDirectory } from '../caches/type-directory.js';
import { runAround } from '../dependencies/tracked-run.js';
import { ANYONE } from '../dependencies/write-log.js';
import { EventBatch } from '../events/announcer.js';
import { BOOLEAN } from '../options/checks.js';
import { isThenable } from '../support/async.js';
import { contextWithin, currentContext, runInContext } from '../support/context.js';
import { asInvalidation, withSource, type Write } from '../writes/write.js';
import { Scope, type WritePlan } from './scope.js';
import {
  Transaction,
  TransactionCounts,
  type TransactionScope,
  type TransactionServices,
} from './transaction.js';

export interface TransactionOptions {
  /** With `false`, changes apply at once and are never undone. Listeners still get one event. */
  isolated?: boolean;
}

export const TRANSACTION_OPTIONS = { isolated: BOOLEAN };

/** An open transaction, for callers whose work is not a single function call. */
export interface OpenTransaction {
  run<T>(work: () => T): T;
  hasWritten?(): boolean;
  /**
   * For a write method whose work may still be pending: `end` then skips its planned writes. Until
   * the returned function is called, its types' cached methods run uncached for every caller.
   */
  putOff?(): (() => void) | undefined;
  /**
   * Call once. The promise, if any, is a brief wait for the stores and the other instances, and never rejects.
   * @param mayThrow - Whether the errors of change handlers may be thrown from here.
   */
  end(succeeded: boolean, result?: unknown, mayThrow?: boolean): Promise<void> | undefined;
}

/** Runs `work` in a transaction, and ends that when `work` or its promise does. */
export function runToEnd<T>(transaction: OpenTransaction, work: () => T, mayThrow: boolean): T {
  let result: T;
  try {
    result = transaction.run(work);
  } catch (error) {
    void transaction.end(false);
    throw error;
  }
  if (!isThenable(result)) {
    void transaction.end(true, result, mayThrow);
    return result;
  }
  // A lazy thenable starts its work in `then`, so that must be called inside the transaction.
  return transaction
    .run(() => Promise.resolve(result))
    .then(
      (value) => transaction.end(true, value, mayThrow)?.then(() => value) ?? value,
      async (error: unknown) => {
        await transaction.end(false);
        throw error;
      },
    ) as T;
}

/** Begins a registry's transactions, and routes each write and change to the caller's one. */
export class Transactions {
  readonly counts = new TransactionCounts();
  private readonly services: TransactionServices;
  private readonly types: TypeDirectory;
  /** The plans of `putOff` write methods, whose work may be running outside their transaction. */
  readonly unobserved = new Set<WritePlan>();
  readonly openScopes = new Set<TransactionScope>();

  constructor(services: Omit<TransactionServices, 'counts'> & { readonly types: TypeDirectory }) {
    this.services = { ...services, counts: this.counts };
    this.types = services.types;
  }

  /** The innermost open scope of this registry in the caller's async context. */
  current(): TransactionScope | undefined {
    if (this.openScopes.size === 0) return undefined;
    for (const scope of currentContext().scopes as readonly TransactionScope[])
      if (scope.open && scope.keeper === this) return scope;
    return undefined;
  }

  /** Whether the caller is in a write method that may affect this type. Any may, if tracked. */
  isInWriteMethodOf(type: CacheType): boolean {
    if (this.counts.dirty === 0) return false;
    const covers = (written: CacheType): boolean =>
      type.settings.track ||
      written === type ||
      this.types.dependentsOf(written.names.anyWrite).includes(type);
    for (let scope = this.current(); scope !== undefined; scope = scope.parent) {
      if (scope.plan?.types.some(covers)) return true;
    }
    return this.unobserved.size > 0 && [...this.unobserved].some(({ types }) => types.some(covers));
  }

  /** @param plan - Makes it a write method's transaction. */
  begin(plan?: WritePlan): OpenTransaction {
    const { log, ports } = this.services;
    const parent = this.current();
    const at = ++this.counts.ticks;
    const transaction =
      parent?.transaction ??
      new Transaction(this.services, at, log.position, ports.isEmpty ? 0 : performance.now());
    const scope: TransactionScope = new Scope(this, transaction, parent, at, plan);
    if (parent !== undefined) transaction.enter(scope);
    if (plan !== undefined) {
      transaction.becomeDirty();
      runAround()?.note('hasWritten');
    }
    this.openScopes.add(scope);
    const context = contextWithin('scopes', scope);
    return {
      hasWritten: () => scope.transaction.hasWritten,
      run: (work) => runInContext(context, work),
      putOff: () => this.putOff(scope),
      end: (succeeded, result, mayThrow = false) => {
        const { plan } = scope;
        if (plan !== undefined)
          this.writePlanned(
            scope,
            plan.source,
            succeeded ? runInContext(context, () => plan.succeeded(result)) : plan.failed(),
          );
        return this.end(scope, succeeded, mayThrow);
      },
    };
  }

  /** Begins a transaction that is not isolated. Inside an isolated one, it is just part of that. */
  beginBatch(): OpenTransaction {
    const batch = new EventBatch(this.services.announcer);
    const context = contextWithin('batches', batch);
    return {
      run: (work) => runInContext(context, work),
      end: (_succeeded, _result, mayThrow = false) => void batch.end(mayThrow),
    };
  }

  /** Makes local writes, in the caller's transaction if there is one. */
  write(writes: readonly Write[], mayThrow = true): void {
    const { shared, ports, announcer } = this.services;
    const all = shared.withConsequences(writes);
    const scope = this.current();
    runAround()?.note('hasWritten');
    if (scope === undefined) {
      shared.applyAll(all);
      if (!ports.isEmpty) ports.send({ writes: all, final: true });
    } else {
      scope.transaction.write(scope, all);
    }
    announcer.announce(mayThrow);
  }

  /** Applies writes that were made outside the process. */
  receive(writes: readonly Write[]): void {
    const { shared, ports, announcer } = this.services;
    const all = shared.withConsequences(writes);
    announcer.remote = true;
    shared.applyAll(withSource(all, 'the bus'));
    announcer.remote = false;
    ports.onRemoteWrite(all);
    announcer.announce(false);
  }

  /** Drops all that was loaded or is being loaded, as writes may have been missed. The options are those of `SharedCache.dropAll`. */
  forgetAllLoads(andSets = false, scopes?: Iterable<string>): void {
    const { shared, announcer } = this.services;
    announcer.remote = true;
    shared.dropAll(andSets, scopes);
    announcer.remote = false;
    announcer.announce(false);
  }

  /**
   * Applies a write that no transaction of the cache can undo.
   * @param isVisible - False while others cannot see it yet. It is then applied again.
   */
  applyNow(write: Write, isRemote: boolean, isVisible = true): void {
    const { shared, announcer } = this.services;
    announcer.remote = isRemote;
    if (isVisible) shared.apply(write);
    else shared.drop(write, ANYONE, false);
    announcer.remote = false;
    this.flushEvents(isRemote ? undefined : this.current());
  }

  /** Delivers the changes of a non-write operation, or defers them to the scope's transaction. */
  flushEvents(scope: TransactionScope | undefined, mayThrow = false): void {
    scope?.transaction.deferChanges(scope);
    this.services.announcer.announce(mayThrow);
  }

  private putOff(scope: TransactionScope): (() => void) | undefined {
    const { plan } = scope;
    if (plan === undefined) return undefined;
    scope.plan = undefined;
    this.unobserved.add(plan);
    this.counts.addDirty(1);
    return () => void (this.unobserved.delete(plan) && this.counts.addDirty(-1));
  }

  private writePlanned(scope: TransactionScope, source: string, writes: readonly Write[]): void {
    const effective = scope.hasSentStatement
      ? writes.map((write) => asInvalidation(write, write.cause))
      : writes;
    scope.transaction.write(
      scope,
      withSource(this.services.shared.withConsequences(effective), source),
    );
  }

  private end(
    scope: TransactionScope,
    succeeded: boolean,
    mayThrow: boolean,
  ): Promise<void> | undefined {
    const { announcer, ports } = this.services;
    const { transaction } = scope;
    const { hasWritten } = transaction;
    scope.close(!succeeded);
    this.openScopes.delete(scope);
    transaction.end(scope);
    announcer.announce(mayThrow);
    return hasWritten || !succeeded
      ? ports.settling(transaction.hasWritten && scope.parent === undefined)
      : undefined;
  }
}
