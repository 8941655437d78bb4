import type { Control } from '../sql/statement.js';

/** Null for the connection's default, and undefined if it is not known. */
export type SettingValue = string | null | undefined;

/** The settings that decide what a name means and whose rights apply. */
export interface SettingValues {
  readonly search_path: SettingValue;
  readonly role: SettingValue;
  readonly session_authorization: SettingValue;
}

/** What holds now, and what will still hold after a commit. They differ by `SET LOCAL`. */
interface SettingsFrame {
  readonly now: SettingValues;
  readonly lasting: SettingValues;
}

const DEFAULTS: SettingValues = { search_path: null, role: null, session_authorization: null };

/** What a connection's statements have done to it. Settings roll back with their transaction. */
export class SessionSettings {
  temporary: ReadonlyMap<string, boolean> = new Map();
  prepared: ReadonlyMap<string, string> = new Map();
  #level: SettingsFrame;
  #committed: SettingValues;
  #savepoints: { readonly name: string; readonly level: SettingsFrame }[] = [];

  /** @param isNew - No statement was sent on it unseen. */
  constructor(isNew: boolean) {
    this.#committed = isNew ? DEFAULTS : { ...DEFAULTS, search_path: undefined };
    this.#level = { now: this.#committed, lasting: this.#committed };
  }

  /** Like `temporary` and `prepared`, it is replaced when it changes, and never altered. */
  get values(): SettingValues {
    return this.#level.now;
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
        return void this.#savepoints.push({ name: control.name, level: this.#level });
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
    if (hasCommitted) this.#committed = this.#level.lasting;
    this.#level = { now: this.#committed, lasting: this.#committed };
    this.#savepoints.length = 0;
  }

  #set(change: Partial<SettingValues> | undefined, isLocal: boolean): void {
    if (!change) return;
    const { now, lasting } = this.#level;
    this.#level = {
      now: { ...now, ...change },
      lasting: isLocal ? lasting : { ...lasting, ...change },
    };
  }

  #leave(name: string, keepsChanges: boolean): void {
    const index = this.#savepoints.findLastIndex((savepoint) => savepoint.name === name);
    const savepoint = this.#savepoints[index];
    if (!savepoint) return this.#set({ search_path: undefined }, false);
    this.#savepoints.length = keepsChanges ? index : index + 1;
    if (!keepsChanges) this.#level = savepoint.level;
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
