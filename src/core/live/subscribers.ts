import type { Dependencies } from '../dependencies/dependencies.js';
import { EVERYTHING } from '../dependencies/names.js';
import { DependencyIndex } from '../storage/dependency-index.js';
import { namesTouchedBy, type Write } from '../writes/write.js';
import { RunQueue } from './run-queue.js';

export interface Subscriber {
  /** What its last run read, while it waits for a write of that. */
  readonly details: { readonly dependencies: Dependencies | undefined };
  /** It must only make a note, since it is called in the middle of a write. */
  onWrite(): void;
  complete(): void;
}

/** The subscribers of one registry's live results. They wait for names, so it does not matter what is cached. */
export class Subscribers {
  readonly all = new Set<Subscriber>();
  readonly byName = new DependencyIndex<Subscriber>();
  readonly queue: RunQueue;
  runs = 0;
  isClosed = false;

  constructor(maxRuns: number) {
    this.queue = new RunQueue(maxRuns);
  }

  get isEmpty(): boolean {
    return this.all.size === 0;
  }

  /** Call it for a write that others can see. */
  onWrite(write: Write): void {
    const names = namesTouchedBy(write);
    let touched: Set<string> | undefined;
    const isTouched = (name: string): boolean => (touched ??= new Set(names)).has(name);
    for (const name of names)
      for (const subscriber of name === EVERYTHING ? this.all : this.byName.get(name, isTouched))
        subscriber.onWrite();
  }

  /** Whether any waits for one of these names. */
  awaitAny(names: Iterable<string>): boolean {
    return [...names].some((name) => this.byName.has(name));
  }

  close(): void {
    this.isClosed = true;
    for (const subscriber of this.all) subscriber.complete();
  }
}
