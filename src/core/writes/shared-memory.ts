import type { Entry } from '../entries/entry.js';
import type { Announcer } from '../events/announcer.js';
import type { CacheType } from '../directory/cache-type.js';
import type { TypeDirectory } from '../directory/type-directory.js';
import { casualtiesOf, type KeyWrite, namesTouchedBy, type Write } from './write.js';
import { ANYONE, type WriteLog } from './write-log.js';

/** Applies writes to the entries that all callers share. Every write of any origin ends here. */
export class SharedMemory {
  constructor(
    private readonly types: TypeDirectory,
    private readonly log: WriteLog,
    private readonly announcer: Announcer,
    private readonly enabled: boolean,
  ) {}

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
      this.announcer.removed(table, write.key, write.cause);
    } else if (this.enabled) {
      table.put(write.entry, 'set');
    } else {
      this.announcer.inserted(table, write.entry, 'set', false);
    }
  }

  /**
   * Stores a value, unless the write could concern a load, a transaction (both hold the log), a
   * remembered "not found" or another type. Says whether it did.
   */
  setAlone(type: CacheType, entry: Entry): boolean {
    const { table } = type;
    if (this.log.isHeld || table.settings.missingTtl > 0 || !this.enabled) return false;
    if (this.types.dependentsOf(type).length > 0 || !table.admits(entry)) return false;
    this.log.skip();
    table.put(entry, 'set');
    return true;
  }

  /** The part of a transaction's write that happens at once. `apply` follows at its end. */
  drop(write: Write, transaction: number): void {
    this.clearWay(write, transaction);
    if (write.kind === 'key') this.discardKey(write);
  }

  private readonly hasConsequences = ({ type }: Write): boolean =>
    type === undefined || this.types.dependentsOf(type).length > 0;

  private clearWay(write: Write, author: number): void {
    if (this.log.isHeld) this.log.record(namesTouchedBy(write), author);
    else this.log.skip();
    if (write.type !== undefined) this.removeCasualties(write, write.type);
    else for (const type of this.types.all()) this.removeCasualties(write, type);
  }

  private removeCasualties(write: Write, { table }: CacheType): void {
    const casualties = casualtiesOf(write, table.index);
    if (casualties.length > 0)
      table.removeAll(casualties, write.kind === 'key' ? 'conflict' : write.cause);
  }

  private discardKey({ type: { table }, key, entry, cause }: KeyWrite): void {
    const previous = table.index.byKey.get(key);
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
