import { randomUUID } from 'node:crypto';
import type { Control } from '../sql/statement.js';

/** Null for the connection's default, and undefined if it is not known. */
export type SettingValue = string | null | undefined;

/** The settings that statements have set. The first three decide how names resolve, and whose privileges apply. */
export interface SettingValues {
  readonly search_path: SettingValue;
  readonly role: SettingValue;
  readonly session_authorization: SettingValue;
  readonly [name: string]: SettingValue;
}

/** Stands for settings whose very names are not known. */
export const ANY_SETTING = '';

/** No setting has this name. */
const OWN_STATE = ' ';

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
  /** The custom settings that were ever set. Once they are reset, they read as `''` and no longer as NULL. */
  custom: ReadonlySet<string> = new Set();
  private frame: SettingsFrame;
  private committed: SettingValues;
  private savepoints: { readonly name: string; readonly frame: SettingsFrame }[] = [];

  /** @param isNew - The connection sent no statement before watching began. */
  constructor(isNew: boolean) {
    this.committed = isNew ? DEFAULTS : { ...DEFAULTS, ...changeOf(undefined, undefined) };
    this.frame = { now: this.committed, lasting: this.committed };
  }

  /** Replaced on change and never mutated, like `temporary` and `prepared`. */
  get values(): SettingValues {
    return this.frame.now;
  }

  apply(control: Control): void {
    switch (control.kind) {
      case 'set':
        this.define(control.name);
        return this.set(changeOf(control.name, control.value), control.local);
      case 'anything':
        return this.set({ [ANY_SETTING]: undefined }, false);
      case 'reset all':
        return this.reset(['role', 'session_authorization', ANY_SETTING, OWN_STATE]);
      case 'discard all':
        this.temporary = new Map();
        this.prepared = new Map();
        return this.reset([]);
      case 'savepoint':
        return void this.savepoints.push({ name: control.name, frame: this.frame });
      case 'release':
      case 'rollback to':
        return this.leave(control.name, control.kind === 'release');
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

  /** A procedure can commit before it fails, and a custom setting stays defined even after a rollback. */
  applyFailed(control: Control): void {
    if (control.kind === 'temporary') this.apply(control);
    else if (control.kind === 'anything') this.forget();
    else if (control.kind !== 'set') return;
    else if (this.define(control.name) || (control.value === undefined && !control.local))
      this.forget(changeOf(control.name, undefined));
  }

  /** Code that is gone may have set anything, so from now on its settings equal no other connection's, nor its own earlier ones. */
  setApart(): void {
    this.forget({ [OWN_STATE]: randomUUID() });
  }

  /** Statements that have committed by now may have set these, or anything. */
  forget(unknown: Partial<SettingValues> = { [ANY_SETTING]: undefined }): void {
    this.set(unknown, false);
    this.committed = { ...this.committed, ...unknown };
  }

  endTransaction(hasCommitted: boolean): void {
    if (hasCommitted) this.committed = this.frame.lasting;
    this.frame = { now: this.committed, lasting: this.committed };
    this.savepoints.length = 0;
  }

  /** Returns whether it is a custom setting that is new to the connection. */
  private define(name: string | undefined): boolean {
    if (!name?.includes('.') || this.custom.has(name)) return false;
    this.custom = new Set(this.custom).add(name);
    return true;
  }

  private reset(spared: readonly string[]): void {
    const names = Object.keys(this.values).filter((name) => !spared.includes(name));
    this.set(Object.fromEntries(names.map((name) => [name, null])), false);
  }

  private set(change: Partial<SettingValues>, isLocal: boolean): void {
    const { now, lasting } = this.frame;
    this.frame = {
      now: { ...now, ...change },
      lasting: isLocal ? lasting : { ...lasting, ...change },
    };
  }

  private leave(name: string, keepsChanges: boolean): void {
    const index = this.savepoints.findLastIndex((savepoint) => savepoint.name === name);
    const savepoint = this.savepoints[index];
    if (!savepoint) return this.set(changeOf(undefined, undefined), false);
    this.savepoints.length = keepsChanges ? index : index + 1;
    if (!keepsChanges) this.frame = savepoint.frame;
  }
}

function changeOf(name: string | undefined, value: SettingValue): Partial<SettingValues> {
  if (name === undefined) return { search_path: undefined, [ANY_SETTING]: undefined };
  if (name !== 'session_authorization') return { [name]: value };
  return { session_authorization: value, role: value === null ? null : 'none' };
}
