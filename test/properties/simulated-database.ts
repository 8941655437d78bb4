import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';

export class Refusal extends Error {}

/** Decides, from a seed, which of the paused tasks goes on next. */
export class Scheduler {
  paused = [];
  running = 0;
  failures = [];

  constructor(private state) {}

  /** A number below `limit`, by the mulberry32 generator. */
  below(limit) {
    let t = (this.state = (this.state + 0x6d2b79f5) | 0);
    t = Math.imul(t ^ (t >>> 15), t | 1);
    t ^= t + Math.imul(t ^ (t >>> 7), t | 61);
    return ((t ^ (t >>> 14)) >>> 0) % limit;
  }

  oneIn = (count) => this.below(count) === 0;
  pick = (choices) => choices[this.below(choices.length)];
  pause = () => new Promise((resolve) => this.paused.push(resolve));

  /** A `Refusal` is part of the simulation. Any other error fails it. */
  spawn(task) {
    this.running++;
    return task()
      .catch((error) => error instanceof Refusal || this.failures.push(error))
      .finally(() => this.running--);
  }

  /** @param hasSockets - Whether a task may be waiting for something that the scheduler does not hold. */
  async run(beforeStep, hasSockets) {
    await nextTurn();
    while (this.running > 0 || this.paused.length > 0) {
      if (this.paused.length === 0 && !hasSockets) throw new Error('Deadlock');
      beforeStep();
      if (this.paused.length > 0) this.paused.splice(this.below(this.paused.length), 1)[0]();
      await nextTurn();
    }
    if (this.failures.length > 0) throw this.failures[0];
  }
}

const context = new AsyncLocalStorage();

/** Rows with versions, row locks, savepoints, and READ COMMITTED or REPEATABLE READ. */
export class SimulatedDatabase {
  versions = 0;
  locks = new Map();
  /** For each id, its committed versions, oldest first. A deleted row is a version with `gone`. */
  history = new Map();

  constructor(
    private scheduler,
    ids,
  ) {
    for (const id of ids) {
      this.history.set(id, [
        { id, email: `e${id}`, team: id % 2, version: 0, gone: id === ids.at(-1) },
      ]);
    }
  }

  get current() {
    const transaction = context.getStore();
    return transaction?.open ? transaction : undefined;
  }

  committed = () => [...this.history.values()].map((versions) => versions.at(-1));

  async select(matches) {
    const { pause, oneIn } = this.scheduler;
    await pause();
    const { snapshot, writes } = this.current ?? {};
    const rows = (snapshot ?? this.committed()).map((row) => writes?.get(row.id) ?? row);
    await pause();
    if (this.isFlaky && oneIn(12)) throw new Refusal('query failed');
    return rows.filter((row) => !row.gone && matches(row)).map((row) => ({ ...row }));
  }

  /** Needs a transaction. */
  async update(id, changes) {
    const transaction = this.current;
    for (let tries = 0; (this.locks.get(id) ?? transaction) !== transaction; tries++) {
      if (tries === 4) throw new Refusal('lock timeout');
      await this.scheduler.pause();
    }
    const latest = this.history.get(id).at(-1);
    if (transaction.snapshot && !transaction.snapshot.includes(latest))
      throw new Refusal('serialization');
    const row = { ...(transaction.writes.get(id) ?? latest), ...changes, version: ++this.versions };
    // An email is also taken while this transaction's snapshot shows it, so a query never finds two.
    const claims = [
      ...this.committed(),
      ...(transaction.snapshot ?? []),
      ...[...this.locks.values()].flatMap(({ held }) => held),
    ];
    if (claims.some((other) => other.id !== id && other.email === row.email))
      throw new Refusal('unique');
    this.locks.set(id, transaction);
    transaction.writes.set(id, row);
    transaction.held.push(row);
    await this.scheduler.pause();
    return row;
  }

  /** Inside another transaction, this is a savepoint. */
  async transaction(work, isRepeatable = false) {
    const outer = this.current;
    if (outer) {
      const saved = new Map(outer.writes);
      return work().catch((error) => {
        outer.writes = saved;
        throw error;
      });
    }
    const transaction = {
      open: true,
      writes: new Map(),
      held: [],
      snapshot: isRepeatable ? this.committed() : undefined,
    };
    try {
      const result = await context.run(transaction, work);
      await this.scheduler.pause();
      for (const [id, row] of transaction.writes) this.history.get(id).push(row);
      return result;
    } finally {
      transaction.open = false;
      for (const [id, holder] of this.locks) if (holder === transaction) this.locks.delete(id);
      await this.scheduler.pause();
    }
  }
}
