import { type DatabaseHost, type Reason, textOfReason } from '../../adapter-api.js';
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

  /** Undefined if a connection's own statements tell all about its session. */
  refusal(route: Route, analyze: Reanalysis): Reason | undefined {
    if (!route.isPooled) return undefined;
    this.hasSessionSettings ||= this.unresolved.resolve(analyze, mayMixTenants) !== undefined;
    if (!this.hasSessionSettings) return this.unresolved.isEmpty ? undefined : PG_REASONS.noCatalog;
    this.failure = textOfReason(PG_REASONS.sessionBehindPooler, SUBJECT);
    this.host.warn(PG_REASONS.sessionBehindPooler, SUBJECT);
    return PG_REASONS.sessionBehindPooler;
  }
}

function mayMixTenants(control: Control): boolean {
  if (control.kind !== 'set') return control.kind === 'anything';
  const { name, value, local } = control;
  const decidesRows =
    name === undefined || /\.|^(?:role|session_authorization|search_path)$/.test(name);
  return decidesRows && !local && value !== null;
}
