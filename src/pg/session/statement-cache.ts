import type { Catalog } from '../catalog/catalog.js';
import type { FieldDescription } from '../drivers/recorded-answer.js';
import { PG_REASONS } from '../reasons.js';
import { analyze, unknownText } from '../sql/analyze.js';
import { redact } from '../sql/redact.js';
import type { Analysis, DeclaredRoutines, Parser, SessionState } from '../sql/statement.js';
import { setsTraceId, withoutTraceIds } from '../trace-ids.js';

/** Estimated size limit of each of two generations. Some libraries never repeat a text. */
const MAX_BYTES = 8_000_000;
const LONGEST_SKELETON = 100_000;

/** Without these, every quote delimits a string or an identifier. Valid SQL has no NUL. */
const HARD_TO_SCAN = /[\\$\0]|--|\/\*|u&/i;
const NAME_OR_CONSTANT = /("[^"]*")|'[^']*'|(?<![\w\u0080-\uffff])\d+/g;

/**
 * The text with its constants removed, for libraries that inline values. Queries of the same skeleton
 * name the same tables and functions, so if one of them is read-only, all are.
 */
function skeletonOf(text: string): string | undefined {
  return HARD_TO_SCAN.test(text) ? undefined : `\0${text.replace(NAME_OR_CONSTANT, '$1\0')}`;
}

/** Everything besides the text that an analysis depends on. Used as a cache key, by identity. */
export interface AnalysisScope {
  readonly catalog: Catalog | undefined;
  readonly session: SessionState;
}

export interface CachedAnalysis extends Analysis {
  /** The key of the tenant under which its tables were last reported to `TenantGuard`. */
  tenant?: string;
  /** If it needs names that the catalog has not been read for: that catalog's `extent`. */
  extent?: number | undefined;
  /** `Route.catalogReads` when the text first named something that the catalog lacks. */
  missedAt?: number;
  /** Its text, for the report. */
  name?: string;
  /** The fields of its last kept answer, which the next can share. */
  fields?: readonly FieldDescription[];
}

export function nameOf(analysis: CachedAnalysis, text: string | undefined): string {
  return (analysis.name ??= text === undefined ? 'a statement that was not seen' : redact(text));
}

type Generation = Map<AnalysisScope, Map<string, CachedAnalysis>>;

/** Caches the analysis of each text in each scope, within a memory limit. */
export class StatementCache {
  private young: Generation = new Map();
  private old: Generation = new Map();
  private bytes = 0;
  private readonly scopes = new WeakMap<object, Map<string, AnalysisScope>>();

  constructor(
    private readonly parser: Parser,
    private readonly declared?: DeclaredRoutines,
  ) {}

  /** Connections share a scope unless they have temporary relations or prepared statements. */
  scope(catalog: Catalog | undefined, session: SessionState): AnalysisScope {
    if (session.temporary?.size || session.prepared?.size) return { catalog, session };
    const scopes = this.scopes.get(catalog ?? this) ?? new Map<string, AnalysisScope>();
    const { searchPath, isOtherRole } = session;
    const key = JSON.stringify([searchPath, isOtherRole]);
    const scope = scopes.get(key) ?? { catalog, session: { searchPath, isOtherRole } };
    this.scopes.set(catalog ?? this, scopes.set(key, scope));
    return scope;
  }

  /** @param isExact - Unless their dependencies are needed, reads that differ only in constants share an analysis. */
  analyze(sent: string | undefined, scope: AnalysisScope, isExact: boolean): CachedAnalysis {
    if (typeof sent !== 'string' || sent[0] === '\0') return unknownText(PG_REASONS.notParsed);
    // It is one statement that does nothing.
    if (setsTraceId(sent)) return { ...this.analyze('SELECT', scope, false), onlySelects: false };
    const text = withoutTraceIds(sent);
    const known = this.find(text, scope);
    if (known && (known.extent ?? scope.catalog?.extent) === scope.catalog?.extent) return known;
    const skeleton = isExact || text.length > LONGEST_SKELETON ? undefined : skeletonOf(text);
    const alike = skeleton === undefined ? undefined : this.find(skeleton, scope);
    if (alike) return alike;
    const analysis: CachedAnalysis = {
      ...analyze(text, this.parser, scope.catalog, scope.session, this.declared),
    };
    if (analysis.statements.some(({ unread }) => unread.length > 0))
      analysis.extent = scope.catalog?.extent;
    const isPlain = analysis.statements.every((each) => !each.warning && !each.missesCatalog);
    if (skeleton !== undefined && analysis.onlyReads && analysis.onlySelects && isPlain)
      this.keep(skeleton, scope, analysis);
    return this.keep(text, scope, analysis);
  }

  /** Drops all analyses, so that outdated catalogs can be garbage collected. */
  clear(): void {
    this.young = new Map();
    this.old = new Map();
    this.bytes = 0;
  }

  private find(text: string, scope: AnalysisScope): CachedAnalysis | undefined {
    const young = this.young.get(scope)?.get(text);
    const old = young ? undefined : this.old.get(scope)?.get(text);
    return young ?? (old && this.keep(text, scope, old));
  }

  private keep(text: string, scope: AnalysisScope, analysis: CachedAnalysis): CachedAnalysis {
    const bytes = 2000 + 20 * text.length;
    if (bytes > MAX_BYTES / 4) return analysis;
    if (this.bytes + bytes > MAX_BYTES) {
      this.old = this.young;
      this.young = new Map();
      this.bytes = 0;
    }
    this.bytes += bytes;
    this.young.set(scope, (this.young.get(scope) ?? new Map()).set(text, analysis));
    return analysis;
  }
}
