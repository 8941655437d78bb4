import { type DatabaseHost, textOfReason } from '../../adapter-api.js';
import { PG_REASONS } from '../reasons.js';
import type { Route } from '../servers/route.js';
import type { Control, Statement } from '../sql/statement.js';
import { type Reanalysis, UnresolvedTexts } from './unresolved-texts.js';

const SUBJECT = 'Queries to one address are no longer cached';

/** Behind a pooler, what one connection sets can turn up on any other. Then no session is known. */
export class PoolerGuard {
  /** Set once it has kept a query from the cache for good. */
  failure: string | undefined;
  private hasSessionSettings = false;
  private readonly unresolved = new UnresolvedTexts();

  constructor(private readonly host: DatabaseHost) {}

  sent(route: Route, { unresolvedText: text }: Statement, controls: readonly Control[]): void {
    if (route.isPooled === false) return;
    const isUnknown = text !== undefined && !this.unresolved.add(text, undefined, route);
    this.hasSessionSettings ||= isUnknown || controls.some(mayMixTenants);
  }

  /** Whether a connection's own statements tell all about its session. */
  trustsSessions(route: Route, analyze: Reanalysis): boolean {
    if (!route.isPooled) return true;
    this.hasSessionSettings ||= this.unresolved.resolve(analyze, mayMixTenants);
    if (!this.hasSessionSettings) return this.unresolved.isEmpty;
    this.failure = textOfReason(PG_REASONS.sessionBehindPooler, SUBJECT);
    this.host.warn(PG_REASONS.sessionBehindPooler, SUBJECT);
    return false;
  }
}

function mayMixTenants(control: Control): boolean {
  if (control.kind !== 'set') return control.kind === 'anything';
  const { name, value, local } = control;
  const decidesRows =
    name === undefined || /\.|^(?:role|session_authorization|search_path)$/.test(name);
  return decidesRows && !local && value !== null;
}
