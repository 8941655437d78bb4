import type { CacheType } from '../directory/cache-type.js';
import type { TypeDirectory } from '../directory/type-directory.js';
import type { Entry } from '../entries/entry.js';
import type { EntryIndex } from '../entries/entry-index.js';
import type { MarkIndex } from '../entries/mark-index.js';
import type { Announcer } from '../events/announcer.js';
import { isTagName } from '../keys/names.js';
import { type Holdings, removeCasualties } from './casualties.js';
import { type KeyWrite, namesTouchedBy, type Write, type WriteCause } from './write.js';
import { ANYONE, type WriteLog } from './write-log.js';

/** Applies writes to the entries that all callers share. Every write of any origin ends here. */
export class SharedMemory implements Holdings {
  readonly marks: MarkIndex;

  constructor(
    private readonly types: TypeDirectory,
    private readonly log: WriteLog,
    private readonly announcer: Announcer,
    private readonly enabled: boolean,
  ) {
    this.marks = types.marks;
  }

  typeNames(): string[] {
    return Array.from(this.types.all(), ({ name }) => name);
  }

  indexOf(type: string): EntryIndex {
    return this.types.get(type).table.index;
  }

  remove(type: string, entry: Entry, cause: WriteCause): void {
    this.types.get(type).table.remove(entry, cause);
  }

  /**
   * The writes together with those that follow from them. These come first, so that a type in a
   * cycle of `invalidatedBy` keeps the value that was just set.
   */
  withConsequences(writes: readonly Write[]): readonly Write[] {
    return writes.some(this.hasConsequences) ? this.expand(writes) : writes;
  }

  applyAll(writes: readonly Write[]): void {
    for (let i = 0; i < writes.length; i++) this.apply(writes[i] as Write);
  }

  /** Makes a write final: what it touches goes, its value is stored, and both are announced. */
  apply(write: Write): void {
    this.clearWay(write, ANYONE);
    if (write.kind !== 'key') return;
    const { table } = write.type;
    if (write.entry === undefined) {
      this.discardKey(write);
      this.announcer.removed(table, write.place, write.cause);
    } else if (this.enabled) {
      table.put(write.entry, 'set');
    } else {
      this.announcer.inserted(table, write.entry, 'set', false);
    }
  }

  /** Whether a write of this type concerns no load or transaction (both hold the log), and no other entry. */
  isAlone(type: CacheType): boolean {
    return (
      !this.log.isHeld &&
      this.marks.ofKeys === 0 &&
      this.enabled &&
      this.types.dependentsOf(type).length === 0
    );
  }

  /** Stores a value of a type that `isAlone`, unless it has keys in other spellings. Says whether it did. */
  setAlone(type: CacheType, entry: Entry): boolean {
    // Its `ttl` or `tags` function may have started something.
    if (!this.isAlone(type) || !type.table.admits(entry) || !entry.details.marks.every(isTagName))
      return false;
    this.log.skip();
    type.table.put(entry, 'set');
    return true;
  }

  get tracks(): boolean {
    return this.types.tracks;
  }

  /** The part of a transaction's write that happens at once. `apply` follows at its end. */
  drop(write: Write, transaction: number): void {
    this.clearWay(write, transaction);
    if (write.kind === 'key') this.discardKey(write);
  }

  private readonly hasConsequences = ({ kind, type }: Write): boolean =>
    type === undefined ? kind === 'tag' : this.types.dependentsOf(type).length > 0;

  private clearWay(write: Write, author: number): void {
    if (this.log.isHeld) this.log.record(namesTouchedBy(write), author);
    else this.log.skip();
    removeCasualties(write, this);
  }

  private discardKey({ type: { table }, place, entry, cause }: KeyWrite): void {
    const previous = table.index.byKey.get(place);
    if (previous !== undefined) table.discard(previous, entry === undefined ? cause : 'replace');
  }

  private expand(writes: readonly Write[]): Write[] {
    const tagged = writes.some(({ kind }) => kind === 'tag') ? this.types.tagged() : [];
    const written = new Set([...tagged, ...writes.flatMap(({ type }) => type ?? [])]);
    const emptied = new Set([...written].flatMap((type) => this.types.dependentsOf(type)));
    return [
      ...[...emptied].map((type): Write => ({ kind: 'type', type, cause: 'dependency' })),
      ...tagged.map((type): Write => ({ kind: 'touch', type, cause: 'tag' })),
      ...writes,
    ];
  }
}
