import { Scope as ScopeClass, type WritePlan } from './scope.js';
import { Batch } from '../events/announcer.js';
import { BOOLEAN } from '../options/checks.js';
import { isThenable } from '../support/async.js';
import { currentFrame, firstOpen, runInFrame } from '../support/context.js';
import { asInvalidation, type Write } from '../writes/write.js';
import { type Scope, Transaction, type TransactionServices } from './transaction.js';

export interface TransactionOptions {
  /** With `false`, changes apply at once and stay. They still reach listeners as one event. */
  isolated?: boolean;
}

export const TRANSACTION_OPTIONS = { isolated: BOOLEAN };

/** A transaction that has begun, for callers whose work is no single function call. */
export interface OpenTransaction {
  run<T>(work: () => T): T;
  hasWritten?(): boolean;
  /**
   * For a write method whose work may not be done: its end then writes nothing. Until the function
   * that this gives is called, the cached methods of its types run uncached for every caller.
   */
  putOff?(): (() => void) | undefined;
  /**
   * Call once. The promise, if any, is a brief wait for the parts outside, and never rejects.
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
  // A lazy thenable does its work when asked for its result, so it is asked inside.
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

/** Begins a registry's transactions, and sends each write and change to the one that covers it. */
export class Transactions {
  readonly counts = { ticks: 0, dirty: 0 };
  private readonly services: TransactionServices;
  /** The plans of the write methods whose work goes on unseen. */
  readonly unseen = new Set<WritePlan>();
  readonly openScopes = new Set<Scope>();

  constructor(services: Omit<TransactionServices, 'counts'>) {
    this.services = { ...services, counts: this.counts };
  }

  /** The innermost open scope of this registry in the caller's async context. */
  current(): Scope | undefined {
    if (this.openScopes.size === 0) return undefined;
    for (let frame = currentFrame(); frame !== undefined; frame = firstOpen(frame.outer)) {
      if (frame instanceof ScopeClass && frame.keeper === this) return frame as Scope;
    }
    return undefined;
  }

  /** @param plan - Makes it a write method's transaction. */
  begin(plan?: WritePlan): OpenTransaction {
    const { log, outside } = this.services;
    const parent = this.current();
    const at = ++this.counts.ticks;
    const transaction =
      parent?.transaction ??
      new Transaction(this.services, at, log.position, outside.isEmpty ? 0 : performance.now());
    const scope: Scope = new ScopeClass(this, transaction, parent, at, plan);
    if (parent !== undefined) transaction.enter(scope);
    if (plan !== undefined) transaction.becomeDirty();
    this.openScopes.add(scope);
    return {
      hasWritten: () => scope.transaction.hasWritten,
      run: (work) => runInFrame(scope, work),
      putOff: () => this.putOff(scope),
      end: (succeeded, result, mayThrow = false) => this.end(scope, succeeded, result, mayThrow),
    };
  }

  /** Begins a transaction that is not isolated. Inside an isolated one, it is just part of that. */
  beginBatch(): OpenTransaction {
    const batch = new Batch(this.services.announcer);
    return {
      run: (work) => runInFrame(batch, work),
      end: (_succeeded, _result, mayThrow = false) => void batch.end(mayThrow),
    };
  }

  /** Makes local writes, in the caller's transaction if there is one. */
  write(writes: readonly Write[], mayThrow = true): void {
    const { memory, outside, announcer } = this.services;
    const all = memory.withConsequences(writes);
    const scope = this.current();
    if (scope === undefined) {
      memory.applyAll(all);
      if (!outside.isEmpty) outside.send({ writes: all, final: true });
    } else {
      scope.transaction.write(scope, all);
    }
    announcer.announce(mayThrow);
  }

  /** Applies writes that were made outside the process. */
  receive(writes: readonly Write[]): void {
    const { memory, outside, announcer } = this.services;
    const all = memory.withConsequences(writes);
    announcer.remote = true;
    memory.applyAll(all);
    announcer.remote = false;
    outside.heard(all);
    announcer.announce(false);
  }

  /** Applies a write that no transaction of the cache can undo. */
  applyNow(write: Write, isRemote: boolean): void {
    const { memory, announcer } = this.services;
    announcer.remote = isRemote;
    memory.apply(write);
    announcer.remote = false;
    this.conclude(isRemote ? undefined : this.current());
  }

  /** Ends an operation that may have changed shared memory and was no write. */
  conclude(scope: Scope | undefined, mayThrow = false): void {
    scope?.transaction.deferChanges(scope);
    this.services.announcer.announce(mayThrow);
  }

  private putOff(scope: Scope): (() => void) | undefined {
    const { plan } = scope;
    if (plan === undefined) return undefined;
    scope.plan = undefined;
    this.unseen.add(plan);
    this.counts.dirty++;
    return () => void (this.unseen.delete(plan) && this.counts.dirty--);
  }

  private end(
    scope: Scope,
    succeeded: boolean,
    result: unknown,
    mayThrow: boolean,
  ): Promise<void> | undefined {
    const { memory, announcer, outside } = this.services;
    const { plan, transaction } = scope;
    if (plan !== undefined) {
      const writes = succeeded ? runInFrame(scope, () => plan.succeeded(result)) : plan.failed();
      const told = scope.hasSentStatement
        ? writes.map((write) => asInvalidation(write, write.cause))
        : writes;
      transaction.write(scope, memory.withConsequences(told));
    }
    const mayHaveWritten = transaction.hasWritten || !succeeded;
    scope.close(!succeeded);
    this.openScopes.delete(scope);
    transaction.end(scope);
    announcer.announce(mayThrow);
    return mayHaveWritten ? outside.settling() : undefined;
  }
}
