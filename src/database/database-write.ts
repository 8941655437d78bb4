import { UNCACHEABLE } from '../core/dependencies/dependencies.js';
import { DATABASE } from '../core/dependencies/names.js';
import type { Engine } from '../core/engine.js';
import type { OpenWrite, WriteOrigin } from './cache-database.js';
import { NONE } from '../core/support/none.js';
import type { Write } from '../core/writes/write.js';

/** Past this many names, an open write touches the whole database instead. */
const MAX_OPEN_NAMES = 100_000;

/** Invalidates a watcher's names locally, and on the other instances unless the origin is quiet. */
export class DatabaseWrite implements OpenWrite {
  /** The names touched so far, which are also sent to the other instances. */
  readonly names = new Set<string>();
  private isWide = false;
  private hasEnded = false;
  private source: WriteOrigin['source'];

  constructor(
    private readonly engine: Engine,
    private readonly origin: WriteOrigin = {},
  ) {
    this.source = origin.source;
  }

  /** For a write that is visible already. */
  applyAtOnce(names: readonly string[]): void {
    this.apply(names);
    this.tell(names);
  }

  touch(touched: readonly string[], source = this.source): void {
    if (this.hasEnded) return;
    this.source = source;
    const { log } = this.engine;
    const names = this.isWide ? [DATABASE] : touched;
    for (const name of names) {
      if (!this.names.has(name)) log.beginWrite(name);
      this.names.add(name);
    }
    this.apply(names, false);
    if (this.names.size > MAX_OPEN_NAMES && !this.isWide) this.widen();
  }

  tellOthers(): void {
    this.tell([...this.names]);
  }

  end(mayHaveCommitted: boolean): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    const names = [...this.names];
    const { log, tracker } = this.engine;
    // A load that is still running may have read what was never committed.
    for (const run of this.origin.remote ? NONE : tracker.open)
      if (run.isTouchedBy(this.names)) run.add(UNCACHEABLE);
    for (const name of names) log.endWrite(name);
    // Nothing was stored meanwhile, but a load that is still running may have read the old rows.
    this.apply(names);
    if (mayHaveCommitted) this.tell(names);
    this.names.clear();
  }

  private widen(): void {
    for (const name of this.names) this.engine.log.endWrite(name);
    this.names.clear();
    this.isWide = true;
    this.touch([DATABASE]);
  }

  private apply(names: readonly string[], isVisible = true): void {
    if (names.length > 0)
      this.engine.transactions.applyNow(
        this.writeOf(names),
        this.origin.remote ?? false,
        isVisible,
      );
  }

  private tell(names: readonly string[]): void {
    if (names.length > 0 && !this.origin.quiet)
      this.engine.ports.send({ writes: [this.writeOf(names)], final: true, via: this.origin.via });
  }

  private writeOf(names: readonly string[]): Write {
    return { kind: 'names', names, cause: this.origin.cause ?? 'dependency', source: this.source };
  }
}
