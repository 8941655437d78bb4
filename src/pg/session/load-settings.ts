import { obstacle, UNCACHEABLE, type WatchedLoad } from '../../adapter-api.js';
import { PG_REASONS } from '../reasons.js';
import type { Control } from '../sql/statement.js';
import type { DatabaseTransaction } from './transaction.js';

/** Keeps a load from being cached if a setting that it changes may outlast it. */
export class LoadSettings {
  /** The transactions in which a load has made a local setting, and that it has not ended itself. */
  private readonly unended = new WeakMap<WatchedLoad, Set<DatabaseTransaction>>();

  /** @param isSetUp - The connection has done nothing else yet, so a library may be setting it up. */
  apply(
    load: WatchedLoad,
    control: Control,
    transaction: DatabaseTransaction,
    isSetUp: boolean,
  ): void {
    if (control.kind === 'set' && control.local) {
      this.unended.set(
        load,
        (this.unended.get(load) ?? new Set<DatabaseTransaction>()).add(transaction),
      );
    } else if (changesSetting(control)) {
      load.add(isSetUp ? UNCACHEABLE : obstacle(PG_REASONS.changesSetting));
    }
  }

  ends(load: WatchedLoad, transaction: DatabaseTransaction): void {
    this.unended.get(load)?.delete(transaction);
  }

  /** Call it when the load's method has ended. */
  inspect(load: WatchedLoad): void {
    if (this.unended.get(load)?.size) load.add(obstacle(PG_REASONS.changesSetting));
  }
}

export function changesSetting({ kind }: Control): boolean {
  return kind === 'set' || kind === 'reset all' || kind === 'discard all';
}
