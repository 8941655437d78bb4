import { hash } from 'node:crypto';
import { type DatabaseHost, LruMap } from '../../adapter-api.js';
import type { Catalog } from '../catalog/catalog.js';
import type { SentText } from '../drivers/exchange.js';
import type { FieldDescription } from '../drivers/recorded-answer.js';
import { PG_REASONS } from '../reasons.js';
import { analyze, unknownText } from '../sql/analyze.js';
import { redact } from '../sql/redact.js';
import type { Analysis, DeclaredRoutines, Parser, SessionState } from '../sql/statement.js';
import { parametersOf, type Template, templateOf } from '../sql/template.js';
import { setsTraceId, withoutTraceIds } from '../trace-ids.js';

/** Analyses take this share of `maxMemory` at most, and no more bytes than this. */
const SHARE_OF_MEMORY = 1 / 4;
const MAX_BYTES = 32_000_000;
/** A text's place in a map with its digest, and each value's. */
const ENTRY_BYTES = 210;
const VALUE_BYTES = 40;
/** An app may have a search path for each tenant. */
const MAX_SCOPES = 2000;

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

export function nameOf({ analysis, text }: AnalyzedText): string {
  return (analysis.name ??= text === undefined ? 'a statement that was not seen' : redact(text));
}

/** A text that was sent, with its analysis, and the parameters that go with that. */
export interface AnalyzedText extends SentText {
  readonly analysis: CachedAnalysis;
}

interface CachedTemplate extends Template {
  digest?: string;
}

interface Kept<T> {
  readonly value: T;
  readonly bytes: number;
}

/** By scope and text. Templates need no scope. */
type Generation = Map<AnalysisScope | undefined, Map<string, Kept<unknown>>>;

/** Caches the template of each text, and the analysis of each template in each scope. What is not used again leaves with its generation. */
export class StatementCache {
  private young: Generation = new Map();
  private old: Generation = new Map();
  private youngBytes = 0;
  private oldBytes = 0;
  private readonly generationBytes: number;
  private readonly scopes = new WeakMap<object, LruMap<string, AnalysisScope>>();

  constructor(
    private readonly parser: Parser,
    private readonly memory: DatabaseHost['memory'],
    private readonly declared?: DeclaredRoutines,
  ) {
    this.generationBytes = Math.min(MAX_BYTES, memory.limit * SHARE_OF_MEMORY) / 2;
  }

  /** Connections share a scope unless they have temporary relations or prepared statements. */
  scope(catalog: Catalog | undefined, session: SessionState): AnalysisScope {
    if (session.temporary?.size || session.prepared?.size) return { catalog, session };
    const scopes =
      this.scopes.get(catalog ?? this) ?? new LruMap<string, AnalysisScope>(MAX_SCOPES);
    const { searchPath, isOtherRole } = session;
    const key = JSON.stringify([searchPath, isOtherRole]);
    const scope = scopes.get(key) ?? { catalog, session: { searchPath, isOtherRole } };
    this.scopes.set(catalog ?? this, scopes.set(key, scope));
    return scope;
  }

  analyzeSent({ text, parameters }: SentText, scope: AnalysisScope): AnalyzedText {
    if (typeof text !== 'string')
      return { text, parameters, analysis: unknownText(PG_REASONS.notParsed) };
    // It is one statement that does nothing.
    if (setsTraceId(text))
      return {
        text,
        parameters,
        analysis: { ...this.analyze('SELECT', scope), onlySelects: false },
      };
    const bare = withoutTraceIds(text);
    const template = this.templateOf(bare);
    const analysis = this.analyze(template.text, scope);
    // The grammar takes only a constant in some places.
    return analysis.statements[0]?.warning?.reason === PG_REASONS.notParsed
      ? { text, parameters, analysis: this.analyze(bare, scope) }
      : { text, parameters: parametersOf(template, parameters), analysis };
  }

  analyze(text: string, scope: AnalysisScope): CachedAnalysis {
    const known = this.find<CachedAnalysis>(scope, text);
    if (known && (known.extent ?? scope.catalog?.extent) === scope.catalog?.extent) return known;
    const value: CachedAnalysis = {
      ...analyze(text, this.parser, scope.catalog, scope.session, this.declared),
    };
    if (value.statements.some(({ unread }) => unread.length > 0))
      value.extent = scope.catalog?.extent;
    const bytes = value.statements.reduce((sum, it) => sum + it.measure(), 2 * text.length);
    return this.keep(scope, text, { value, bytes });
  }

  /** Equal only for texts that are equal but for their trace ids. */
  digestOf(text: string): string {
    const bare = withoutTraceIds(text);
    return (this.templateOf(bare).digest ??= hash('sha256', bare, 'base64'));
  }

  /** Drops all analyses, so that outdated catalogs can be garbage collected. */
  clear(): void {
    this.rotate();
    this.rotate();
  }

  private templateOf(text: string): CachedTemplate {
    const known = this.find<CachedTemplate>(undefined, text);
    if (known !== undefined) return known;
    const value = templateOf(text);
    return this.keep(undefined, text, {
      value,
      bytes: 2 * text.length + value.text.length + VALUE_BYTES * value.values.length,
    });
  }

  private find<T>(scope: AnalysisScope | undefined, text: string): T | undefined {
    const young = this.young.get(scope)?.get(text);
    const old = young ? undefined : this.old.get(scope)?.get(text);
    return (young?.value ?? (old && this.keep(scope, text, old))) as T | undefined;
  }

  private keep<T>(scope: AnalysisScope | undefined, text: string, kept: Kept<T>): T {
    const bytes = ENTRY_BYTES + kept.bytes;
    if (bytes > this.generationBytes) return kept.value;
    if (this.youngBytes + bytes > this.generationBytes) this.rotate();
    this.youngBytes += bytes;
    this.young.set(
      scope,
      (this.young.get(scope) ?? new Map<string, Kept<unknown>>()).set(text, kept),
    );
    this.memory.reserve(bytes);
    return kept.value;
  }

  private rotate(): void {
    this.memory.reserve(-this.oldBytes);
    [this.old, this.oldBytes] = [this.young, this.youngBytes];
    [this.young, this.youngBytes] = [new Map(), 0];
  }
}
