import { randomUUID } from 'node:crypto';
import type { WatchedConnection } from '../drivers/connection.js';
import type { Defaults, ServerReport } from './server-report.js';

/** One of the app's connections on a route. */
export interface RouteMember {
  readonly connection: WatchedConnection;
  readonly openedAt: number;
  /** What it started with. A later `ALTER ROLE … SET` does not affect an open connection. */
  defaults: Defaults | undefined;
  /** A check that began after it opened has vouched for it. */
  isConfirmed: boolean;
  /** It is connected to another server than the one that its route leads to now. */
  isStranded: boolean;
}

/** What a check has found, as far as it concerns the connections that are open. */
export interface Finding {
  readonly report: ServerReport;
  readonly beganAt: number;
  readonly isPooled: boolean;
  readonly isOtherServer: boolean;
}

/** The open connections of one route, and the state that each has started in. */
export class Members {
  /** What a new connection starts with. Undefined after a schema change, until the next check. */
  defaults: Defaults | undefined;
  private readonly all = new Set<RouteMember>();
  private previous: Defaults | undefined;
  private changedAt = -Infinity;

  get size(): number {
    return this.all.size;
  }

  add(connection: WatchedConnection): RouteMember {
    const [openedAt, { defaults }] = [performance.now(), this];
    const member = { connection, openedAt, defaults, isConfirmed: false, isStranded: false };
    this.all.add(member);
    return member;
  }

  delete(member: RouteMember): void {
    this.all.delete(member);
  }

  schemaChanged(): void {
    this.defaults = undefined;
    this.changedAt = performance.now();
  }

  /** Returns whether something has turned out wrong that statements were judged by. */
  update({ report, beganAt, isPooled, isOtherServer }: Finding): boolean {
    const previous = this.previous;
    const isSame = JSON.stringify(report.defaults) === JSON.stringify(previous);
    const defaults = isSame ? (previous as Defaults) : report.defaults;
    // A reload of the server's configuration reaches open connections too, and a pooler replaces its own.
    const reachesAll =
      !isSame && (isPooled || isOtherServer || defaults.settings === previous?.settings);
    const backends = new Set(report.backends);
    let wasWrong = !isSame && previous !== undefined;
    for (const member of this.all) {
      const { connection, openedAt, isConfirmed } = member;
      if (reachesAll || !member.defaults) member.defaults = this.startOf(member, defaults);
      else if (!isConfirmed && !isSame) member.defaults = eitherOf(member.defaults, defaults);
      if (openedAt >= beganAt || (isConfirmed && !isOtherServer)) continue;
      const isGone = connection.isEnding || connection.isBroken;
      member.isConfirmed = true;
      member.isStranded = !isPooled && !isGone && !backends.has(connection.pid);
      wasWrong ||= member.isStranded;
    }
    this.defaults = this.previous = defaults;
    return wasWrong;
  }

  /** The latest change of schema may have been the one that made these settings. */
  private startOf({ openedAt, defaults: known }: RouteMember, defaults: Defaults): Defaults {
    const isSure = known !== undefined || openedAt > this.changedAt || defaults.settings === '{}';
    return isSure ? defaults : { ...defaults, settings: randomUUID() };
  }
}

/** For a connection that may have started with either. It shares answers with no other. */
function eitherOf(before: Defaults, after: Defaults): Defaults {
  const searchPath = before.searchPath === after.searchPath ? after.searchPath : undefined;
  return { ...before, searchPath, settings: randomUUID() };
}
