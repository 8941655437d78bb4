import type { Catalog } from '../catalog/catalog.js';
import type { Parser, Session, Understanding } from '../sql/statement.js';
import { understand } from '../sql/understand.js';

/** Of each of two generations, by an estimate. Some libraries never send the same text twice. */
const MAX_BYTES = 8_000_000;
/** A longer text would block the process for seconds, and the parser never gives memory back. */
const MAX_LENGTH = 2_000_000;

function refuse(): never {
  throw new Error('The text is not parsed.');
}

const NO_PARSER: Parser = { parseSync: refuse, parsePlPgSQLSync: refuse };

/** All that the meaning of a text depends on. Its identity is the key to what is understood in it. */
export interface Scope {
  readonly catalog: Catalog | undefined;
  readonly session: Session;
}

export interface Understood extends Understanding {
  /** The place under which its tables were last noted. */
  place?: string;
  /** The count of the catalog's readings when it first named something that the catalog lacks. */
  missedAt?: number;
}

type Generation = Map<Scope, Map<string, Understood>>;

/** Understands each text once in each scope, within a bound on memory. */
export class Understandings {
  #young: Generation = new Map();
  #old: Generation = new Map();
  #bytes = 0;
  readonly #scopes = new WeakMap<object, Map<string, Scope>>();

  constructor(private readonly parser: Parser) {}

  /** Connections share a scope unless they have temporary relations or prepared statements. */
  scope(catalog: Catalog | undefined, session: Session): Scope {
    if (session.temporary?.size || session.prepared?.size) return { catalog, session };
    const scopes = this.#scopes.get(catalog ?? this) ?? new Map<string, Scope>();
    const key = JSON.stringify(session.searchPath ?? null);
    const scope = scopes.get(key) ?? { catalog, session: { searchPath: session.searchPath } };
    this.#scopes.set(catalog ?? this, scopes.set(key, scope));
    return scope;
  }

  of(text: string | undefined, scope: Scope): Understood {
    if (typeof text !== 'string' || text.length > MAX_LENGTH) {
      return understand('?', NO_PARSER, scope.catalog, scope.session);
    }
    return this.#young.get(scope)?.get(text) ?? this.#learn(text, scope);
  }

  /** Lets go of the catalogs that are no longer in use. */
  clear(): void {
    this.#young = new Map();
    this.#old = new Map();
    this.#bytes = 0;
  }

  #learn(text: string, scope: Scope): Understood {
    const understood = this.#old.get(scope)?.get(text) ?? {
      ...understand(text, this.parser, scope.catalog, scope.session),
    };
    const bytes = 2000 + 20 * text.length;
    if (bytes > MAX_BYTES / 4) return understood;
    if (this.#bytes + bytes > MAX_BYTES) {
      this.#old = this.#young;
      this.#young = new Map();
      this.#bytes = 0;
    }
    this.#bytes += bytes;
    this.#young.set(scope, (this.#young.get(scope) ?? new Map()).set(text, understood));
    return understood;
  }
}
