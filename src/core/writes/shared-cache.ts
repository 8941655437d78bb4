import type { CacheType } from '../caches/cache-type.js';
import type { TypeDirectory } from '../caches/type-directory.js';
import { EVERYTHING } from '../dependencies/names.js';
import { ANYONE, type WriteLog } from '../dependencies/write-log.js';
import type { Announcer } from '../events/announcer.js';
import type { Key } from '../keys/key-text.js';
import type { WriteSource } from '../report/usage.js';
import type { DependencyIndex } from '../storage/dependency-index.js';
import type { EntryIndex } from '../storage/entry-index.js';
import type { EntryTable } from '../storage/entry-table.js';
import type { Entry } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import { type EntryHolder, removeAffectedEntries } from './affected-entries.js';
import {
  type KeyWrite,
  namesTouchedBy,
  namesWrite,
  unknownEntityWrite,
  type Write,
  type WriteCause,
} from './write.js';

/** Applies writes to the entries that all callers share. Every write ends here, but for `FastPath.set`. */
export class SharedCache implements EntryHolder {
  readonly byName: DependencyIndex;
  /** The answers of cached queries. Writes reach them like any entry, but they have no type. */
  answers: EntryTable | undefined = undefined;

  constructor(
    private readonly types: TypeDirectory,
    private readonly log: WriteLog,
    private readonly announcer: Announcer,
  ) {
    this.byName = types.byName;
  }

  typeNames(): string[] {
    const names = Array.from(this.types.all(), ({ name }) => name);
    return this.answers === undefined ? names : [...names, this.answers.type];
  }

  indexOf(type: string): EntryIndex {
    return this.tableOf(type).index;
  }

  remove(type: string, entry: Entry, cause: WriteCause, source: WriteSource | undefined): void {
    this.tableOf(type).remove(entry, cause, source);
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
    this.invalidate(write, ANYONE);
    if (write.kind === 'key') this.applyToKey(write);
  }

  get tracks(): boolean {
    return this.types.tracks;
  }

  /** The part of a transaction's write that happens at once. `apply` follows at its end. */
  drop(write: Write, transaction: number): void {
    this.invalidate(write, transaction);
    if (write.kind === 'key') this.discardKey(write);
  }

  /** Removes a type's loaded entries and all that was made from its values, and leaves what was set. */
  dropLoaded({ table, names }: CacheType): void {
    table.removeAll(
      table.slots.values().filter(({ usage }) => usage !== undefined),
      'resync',
    );
    this.apply(namesWrite([names.all, names.anyWrite], 'resync'));
  }

  /** Removes what came from a source, in every table, and outdates all loads. */
  dropAll(andSets: boolean): void {
    this.apply(namesWrite([EVERYTHING], 'resync'));
    for (const type of this.typeNames()) {
      const table = this.tableOf(type);
      table.removeAll(
        table.slots.values().filter(({ isFromSource }) => andSets || isFromSource),
        'resync',
      );
    }
  }

  /** Removes what was made from a key's value, when a refresh or a verification has found a newer one. */
  dropDependents({ names }: CacheType, key: Key, by: string | undefined, author: number): void {
    // Whatever could not name the key depends on `anyWrite`: a skipped call, a "not found", a wide entry.
    const touched = [names.anyWrite, names.key(key, by)];
    if (this.tracks) this.drop(namesWrite(touched, 'dependency'), author);
  }

  private applyToKey(write: KeyWrite): void {
    const { table } = write.type;
    if (write.entry === undefined) {
      this.discardKey(write);
      this.announcer.removed(table, write.place, write.cause);
    } else if (table.settings.isDisabled) {
      this.announcer.inserted(table, write.entry, 'set', false);
    } else {
      table.put(write.entry, 'set', undefined, write.source);
    }
  }

  private tableOf(type: string): EntryTable {
    return type === this.answers?.type ? this.answers : this.types.get(type).table;
  }

  private readonly hasConsequences = (write: Write): boolean =>
    write.cause === 'tag' || this.dependentsOf(write).length > 0;

  private dependentsOf(write: Write): readonly CacheType[] {
    const { types } = this;
    if (write.kind === 'names') return write.names.flatMap((name) => types.dependentsOf(name));
    return write.kind === 'all' ? NONE : types.dependentsOf(write.type.names.anyWrite);
  }

  private invalidate(write: Write, author: number): void {
    if (this.log.isHeld) this.log.record(namesTouchedBy(write), author);
    else this.log.countUnrecorded();
    removeAffectedEntries(write, this);
  }

  private discardKey({ type: { table }, place, entry, cause, source }: KeyWrite): void {
    const previous = table.index.byKey.get(place);
    if (previous !== undefined)
      table.discard(previous, entry === undefined ? cause : 'replace', source);
  }

  private expand(writes: readonly Write[]): Write[] {
    const tagged = writes.some(({ cause }) => cause === 'tag') ? this.types.tagged() : [];
    const all = [...tagged.map(unknownEntityWrite), ...writes];
    const emptied = new Set(all.flatMap((write) => this.dependentsOf(write)));
    return [
      ...Array.from(emptied, (type): Write => ({ kind: 'type', type, cause: 'dependency' })),
      ...all,
    ];
  }
}
