import type { Engine } from '../../core/engine.js';
import type { Reason } from '../../core/reasons/reason.js';
import { REASONS } from '../../core/reasons/reasons.js';
import { countedReasons } from '../../core/report/build-report.js';
import { CALLS_PER_HIT, CALLS_TO_WARN, diagnose } from '../../core/report/diagnosis.js';
import type { CacheReport } from '../../core/report/report.js';
import { callsIn, servedIn } from '../../core/report/stats.js';
import { Tally } from '../../core/report/usage.js';
import type { Usages } from '../../core/report/usages.js';

const MAX_REASONS = 50;
/** With fewer reads than this in a thousand requests, the app's reads probably go past the watcher. */
const FEWEST_READS = 20;

/** What has become of all requests and statements, also of those that no line of the report shows. */
export class Traffic {
  /** Set if the app's adapter counts its requests. */
  countsRequests = false;
  /** Whether the app has asked for cached queries anywhere. */
  hasCovers = false;
  /** Adds to the advice for an app whose statements are not seen. */
  adviceOnUnseenReads: () => string | undefined = () => undefined;
  private requests = 0;
  private covered = 0;
  private hits = 0;
  private reads = 0;
  private others = 0;
  private hasWarned = false;
  private readonly notCovered = new Tally(REASONS.others, MAX_REASONS);
  private readonly sent = new Tally(REASONS.others, MAX_REASONS);

  constructor(
    private readonly engine: Engine,
    private readonly statements: Usages,
  ) {}

  /** @param refusal - Why it was not covered, if it was not. */
  noteRequest(refusal: Reason | undefined): void {
    if (refusal === undefined) this.covered++;
    else this.notCovered.add(refusal, refusal.topic);
    if (++this.requests % CALLS_TO_WARN === 0) this.warnIfInVain(`${this.requests} requests`);
  }

  noteHit(): void {
    this.hits++;
    this.reads++;
  }

  noteSent(reason: Reason): void {
    this.sent.add(reason, reason.topic);
    if (reason === REASONS.notARead) this.others++;
    else if (++this.reads % CALLS_TO_WARN === 0) this.warnIfInVain(`${this.reads} reads`);
  }

  report(): Pick<CacheReport, 'requests' | 'statements'> {
    const { covered, hits } = this;
    return {
      ...(this.countsRequests && {
        requests: { seen: this.requests, covered, notCovered: countedReasons(this.notCovered) },
      }),
      statements: { seen: this.reads + this.others, hits, sent: countedReasons(this.sent) },
    };
  }

  private warnIfInVain(amount: string): void {
    const { types, mode, reporter } = this.engine;
    if (this.hasWarned || mode === 'off') return;
    const methods = Array.from(types.all(), ({ table }) => table.usages.total());
    // A cached method has a warning of its own.
    if (!this.hasCovers && methods.some((counters) => callsIn(counters) > 0)) return;
    const hits = [...methods, this.statements.total()].reduce((sum, it) => sum + servedIn(it), 0);
    if (hits * CALLS_PER_HIT > Math.max(this.reads, FEWEST_READS)) return;
    const reason = this.mainCause();
    if (reason === REASONS.switchedOff) return;
    this.hasWarned = true;
    reporter.warn(
      { ...reason, isQuiet: false },
      `The cache has had ${hits} hits in ${amount}. A typical read goes to the database`,
    );
  }

  private mainCause(): Reason {
    const [reason] = this.sent.list().find(([it]) => it !== REASONS.notARead) ?? [];
    if (reason === undefined || this.reads < FEWEST_READS) {
      const more = this.adviceOnUnseenReads();
      return REASONS.noStatements(more ? `. ${more}` : '');
    }
    const [[ofRequests] = []] = this.notCovered.list();
    // Requests such as a health check's may be covered, and read nothing.
    if (reason === REASONS.outsideCover) return ofRequests ?? reason;
    if (reason !== REASONS.notKept) return reason;
    const [busiest] = this.statements.all().sort((a, b) => b.misses - a.misses);
    return (busiest && diagnose(busiest)) ?? REASONS.severalCauses;
  }
}
