import type { CacheType } from '../caches/cache-type.js';
import type { TypeDirectory } from '../caches/type-directory.js';
import { EVERYTHING } from '../dependencies/names.js';
import { ANYONE, VERIFIER, type WriteLog } from '../dependencies/write-log.js';
import type { Announcer } from '../events/announcer.js';
import type { Key } from '../keys/key-text.js';
import type { Subscribers } from '../live/subscribers.js';
import type { WriteSource } from '../report/usage.js';
import type { DependencyIndex } from '../storage/dependency-index.js';
import type { EntryIndex } from '../storage/entry-index.js';
import type { EntryTable } from '../storage/entry-table.js';
import type { Entry } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import { type EntryHolder, removeAffectedEntries } from './affected-entries.js';
import type { Backlog } from './backlog.js';
import { TableWrites } from './table-writes.js';
import type { WriteStamps } from './write-stamps.js';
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
  readonly tableWrites = new TableWrites();
  /** The answers of cached queries, which have no type. No index leads to them: each is compared with the stamps when it is asked for. */
  answers: EntryTable | undefined = undefined;
  stamps: WriteStamps | undefined = undefined;
  private endOfStep = 0;

  constructor(
    private readonly types: TypeDirectory,
    private readonly log: WriteLog,
    private readonly announcer: Announcer,
    private readonly backlog: Backlog,
    private readonly subscribers: Subscribers,
  ) {
    this.byName = types.byName;
    const tables: Backlog['tables'] = () => this.typeNames().map((type) => this.tableOf(type));
    backlog.tables = tables;
  }

  get hasHadEnough(): boolean {
    return this.backlog.effort.spent > this.endOfStep;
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
    this.invalidate(write, ANYONE, true);
    if (write.kind === 'key') this.applyToKey(write);
  }

  /** Whether anything depends on what it has read. */
  get tracks(): boolean {
    return this.types.tracks || !this.subscribers.isEmpty;
  }

  /**
   * The part of a write that removes. A transaction's happens at once, and `apply` follows at its end.
   * @param isVisible - Whether a read would now give something else, so that live results must run.
   */
  drop(write: Write, author: number, isVisible = true): void {
    this.invalidate(write, author, isVisible);
    if (write.kind === 'key') this.discardKey(write);
  }

  /** Removes a type's loaded entries and all that was made from its values, and leaves what was set. */
  dropLoaded({ table, names }: CacheType): void {
    this.backlog.removeFrom(table, ({ usage }) => usage && 'resync');
    this.apply(namesWrite([names.all, names.anyWrite], 'resync'));
  }

  /**
   * Removes what came from a source, and outdates all loads.
   * @param scopes - Spares what is known to have been read from other databases than these.
   */
  dropAll(andSets: boolean, scopes?: Iterable<string>): void {
    const types = [...this.types.all()].filter(
      ({ settings }) => scopes === undefined || !settings.track,
    );
    const touched =
      scopes === undefined
        ? [EVERYTHING]
        : [...scopes, ...types.flatMap(({ names }) => [names.all, names.anyWrite])];
    this.apply(namesWrite(touched, 'resync'));
    const tables = [
      ...types.map(({ table }) => table),
      ...(scopes === undefined && this.answers ? [this.answers] : []),
    ];
    for (const table of tables)
      this.backlog.removeFrom(table, ({ isFromSource }) =>
        andSets || isFromSource ? 'resync' : undefined,
      );
  }

  /** Removes what was made from a key's value, when a refresh or a verification has found a newer one. */
  dropDependents({ names }: CacheType, key: Key, by: string | undefined, author: number): void {
    // Whatever could not name the key depends on `anyWrite`: a skipped call, a "not found", a wide entry.
    const touched = [names.anyWrite, names.key(key, by)];
    if (this.tracks) this.drop(namesWrite(touched, 'dependency'), author, author !== VERIFIER);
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

  private invalidate(write: Write, author: number, isVisible: boolean): void {
    if (this.log.isHeld) this.log.record(namesTouchedBy(write), author);
    else this.log.countUnrecorded();
    if (this.answers?.size) this.stamps?.record(write, this.log.position);
    if (write.kind === 'names') this.tableWrites.record(write.names, this.log.position);
    if (isVisible && !this.subscribers.isEmpty) this.subscribers.onWrite(write);
    this.endOfStep = this.backlog.effort.endOfSharedStep();
    const rest = removeAffectedEntries(write, this);
    if (rest !== undefined) this.backlog.add(rest, write.source);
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
