import type { DatabaseHost } from '../../core/ports/cache-database.js';
import type { Database } from '../session/database.js';
import type { Analysis, Control, Statement } from '../sql/statement.js';
import { UnresolvedTexts } from './unresolved-texts.js';

const WARNING =
  'Queries to one address are no longer cached: a connection may have set a role, a search path or a custom ' +
  'setting for its session, and the pooler there may pass that on to others. Use SET LOCAL in a ' +
  'transaction, or connect to the server itself.';

const guards = new WeakMap<Database, PoolerGuard>();

/** Behind a pooler, what one connection sets can turn up on any other. Then no session is known. */
export class PoolerGuard {
  #hasSessionSettings = false;
  readonly #unresolved: UnresolvedTexts;

  private constructor(
    private readonly host: DatabaseHost,
    private readonly database: Database,
  ) {
    this.#unresolved = new UnresolvedTexts(database);
  }

  static of(host: DatabaseHost, database: Database): PoolerGuard {
    const guard = guards.get(database) ?? new PoolerGuard(host, database);
    guards.set(database, guard);
    return guard;
  }

  sent({ unresolvedText }: Statement, controls: readonly Control[]): void {
    if (this.database.isPooled === false) return;
    const isUnknown = unresolvedText !== undefined && !this.#unresolved.add(unresolvedText);
    this.#hasSessionSettings ||= isUnknown || controls.some(mayMixTenants);
  }

  /** Whether a connection's own statements tell all about its session. */
  trustsSessions(analyze: (text: string) => Analysis): boolean {
    if (!this.database.isPooled) return true;
    this.#hasSessionSettings ||= this.#unresolved.resolve(analyze, mayMixTenants);
    if (this.#hasSessionSettings) this.host.warn(WARNING);
    return !this.#hasSessionSettings && this.#unresolved.isEmpty;
  }
}

function mayMixTenants(control: Control): boolean {
  if (control.kind !== 'set') return control.kind === 'anything';
  const { name, value, local } = control;
  const decidesRows =
    name === undefined || /\.|^(?:role|session_authorization|search_path)$/.test(name);
  return decidesRows && !local && value !== null;
}
