import type { Control } from '../sql/statement.js';

/** Null for the connection's default, and undefined if it is not known. */
export type SettingValue = string | null | undefined;

/** The settings that decide how names resolve and whose privileges apply. */
export interface SettingValues {
  readonly search_path: SettingValue;
  readonly role: SettingValue;
  readonly session_authorization: SettingValue;
}

/** The current values, and those that will remain after a commit. They differ by `SET LOCAL`. */
interface SettingsFrame {
  readonly now: SettingValues;
  readonly lasting: SettingValues;
}

const DEFAULTS: SettingValues = { search_path: null, role: null, session_authorization: null };

/** The state that a connection's statements have set. Settings roll back with a transaction. */
export class SessionSettings {
  temporary: ReadonlyMap<string, boolean> = new Map();
  prepared: ReadonlyMap<string, string> = new Map();
  #frame: SettingsFrame;
  #committed: SettingValues;
  #savepoints: { readonly name: string; readonly frame: SettingsFrame }[] = [];

  /** @param isNew - The connection sent no statement before watching began. */
  constructor(isNew: boolean) {
    this.#committed = isNew ? DEFAULTS : { ...DEFAULTS, search_path: undefined };
    this.#frame = { now: this.#committed, lasting: this.#committed };
  }

  /** Replaced on change and never mutated, like `temporary` and `prepared`. */
  get values(): SettingValues {
    return this.#frame.now;
  }

  apply(control: Control): void {
    switch (control.kind) {
      case 'set':
        return this.#set(changeOf(control.name, control.value), control.local);
      case 'reset all':
        return this.#set({ search_path: null }, false);
      case 'discard all':
        this.temporary = new Map();
        this.prepared = new Map();
        return this.#set(DEFAULTS, false);
      case 'savepoint':
        return void this.#savepoints.push({ name: control.name, frame: this.#frame });
      case 'release':
      case 'rollback to':
        return this.#leave(control.name, control.kind === 'release');
      case 'temporary': {
        const isPlain = control.isPlain && this.temporary.get(control.name) !== false;
        if (this.temporary.get(control.name) === isPlain) return;
        this.temporary = new Map(this.temporary).set(control.name, isPlain);
        return;
      }
      case 'prepare':
        this.prepared = new Map(this.prepared).set(control.name, control.text);
        return;
      case 'deallocate':
        this.prepared = new Map(
          [...this.prepared].filter(([name]) => name !== (control.name ?? name)),
        );
    }
  }

  endTransaction(hasCommitted: boolean): void {
    if (hasCommitted) this.#committed = this.#frame.lasting;
    this.#frame = { now: this.#committed, lasting: this.#committed };
    this.#savepoints.length = 0;
  }

  #set(change: Partial<SettingValues> | undefined, isLocal: boolean): void {
    if (!change) return;
    const { now, lasting } = this.#frame;
    this.#frame = {
      now: { ...now, ...change },
      lasting: isLocal ? lasting : { ...lasting, ...change },
    };
  }

  #leave(name: string, keepsChanges: boolean): void {
    const index = this.#savepoints.findLastIndex((savepoint) => savepoint.name === name);
    const savepoint = this.#savepoints[index];
    if (!savepoint) return this.#set({ search_path: undefined }, false);
    this.#savepoints.length = keepsChanges ? index : index + 1;
    if (!keepsChanges) this.#frame = savepoint.frame;
  }
}

function changeOf(
  name: string | undefined,
  value: SettingValue,
): Partial<SettingValues> | undefined {
  switch (name) {
    case undefined:
      return { search_path: undefined };
    case 'search_path':
    case 'role':
      return { [name]: value };
    case 'session_authorization':
      return { session_authorization: value, role: value === null ? null : 'none' };
    default:
      return undefined;
  }
}
