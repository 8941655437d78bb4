import type { DatabaseHost } from '../../core/ports/cache-database.js';
import type { Route } from '../servers/route.js';
import type { Control, Statement } from '../sql/statement.js';
import { type Reanalysis, UnresolvedTexts } from './unresolved-texts.js';

const WARNING =
  'Queries to one address are no longer cached: a connection may have set a role, a search path or a custom ' +
  'setting for its session, and the pooler there may pass that on to others. Use SET LOCAL in a ' +
  'transaction, or connect to the server itself.';

/** Behind a pooler, what one connection sets can turn up on any other. Then no session is known. */
export class PoolerGuard {
  #hasSessionSettings = false;
  readonly #unresolved = new UnresolvedTexts();

  constructor(private readonly host: DatabaseHost) {}

  sent(route: Route, { unresolvedText: text }: Statement, controls: readonly Control[]): void {
    if (route.isPooled === false) return;
    const isUnknown = text !== undefined && !this.#unresolved.add(text, undefined, route);
    this.#hasSessionSettings ||= isUnknown || controls.some(mayMixTenants);
  }

  /** Whether a connection's own statements tell all about its session. */
  trustsSessions(route: Route, analyze: Reanalysis): boolean {
    if (!route.isPooled) return true;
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
