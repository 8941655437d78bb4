/* Extracts the statements from the body of a function or a DO block. */
import type { CreateFunctionStmt, Node } from 'libpg-query';
import type { Parser } from '../statement.js';
import { callsIn } from './built-text.js';
import type { Env } from './env.js';
import { isAccountedFor, splitInitialValues, tokensOf, unquoted } from './plpgsql-tokens.js';
import {
  as,
  forEachEntry,
  itemsOf,
  literalOf,
  namesIn,
  optionOf,
  parse,
  type Parsed,
  targetsOf,
} from './tree.js';

export interface Body {
  /** The statements of all branches. An expression is included as a `SELECT`. */
  readonly statements: readonly Parsed[];
  readonly variables: ReadonlySet<string>;
  /** It also runs dynamic SQL, whose text is not known. */
  readonly isDynamic: boolean;
  /** More of that text is unknown than names of tables and columns, and values. */
  readonly mayCallAnything: boolean;
  readonly usesCursor: boolean;
  /** It has a string such as `'now'`, which a variable or the result may read as a time. */
  readonly namesMovingTime: boolean;
  /** As a trigger, the columns that it can change in the row it returns. Undefined means any. */
  readonly sets: readonly string[] | undefined;
}

export const EMPTY_BODY: Body = {
  statements: [],
  variables: new Set(),
  isDynamic: false,
  mayCallAnything: false,
  usesCursor: false,
  namesMovingTime: false,
  sets: undefined,
};

/** The fields of the nodes of PL/pgSQL that matter here. */
interface PlNode {
  readonly query?: string;
  readonly parseMode?: number;
  readonly refname?: string;
  readonly fieldname?: string;
  readonly recparentno?: number;
  readonly varno?: number;
  readonly dno?: number;
  readonly retvarno?: number;
  readonly target?: unknown;
  readonly fields?: readonly ({ varno?: number } | null)[];
  readonly expr?: { PLpgSQL_expr: PlNode };
}

interface PlFunction {
  readonly datums?: readonly Record<string, PlNode>[];
  readonly action?: unknown;
  readonly new_varno?: number;
  readonly old_varno?: number;
}

const STATEMENT_MODE = 0;
const EXPRESSION_MODE = 2;
const NAME = String.raw`(?:\w+|"[^"]+")`;
const DECLARATIONS = /\bDECLARE\b.*?\bBEGIN\b/gis;
const DECLARATION = new RegExp(
  String.raw`((?:DECLARE\s|;)\s*${NAME}\s+)(?:${NAME}\.)?(${NAME})(%\w+)?(?=\s*(?:;|:?=|DEFAULT\b|NOT\b))`,
  'gi',
);
/** In a function's head, the server writes the schema of each type of the user's. */
const OUTPUT = new RegExp(
  String.raw`(?<=^CREATE [^$]*[(,] ?)((?:OUT |INOUT )?${NAME} )${NAME}\.(${NAME})(?=[,) ])`,
  'g',
);
const ALIASES = new RegExp(String.raw`${NAME}(?=\s+ALIAS\s+FOR\b)`, 'gi');
const MOVING_TIME = /^'(?:now|today|tomorrow|yesterday)'$/i;
const ASSIGNMENT = /^((?:"[^"]*"|\[[^\]]*\]|[^=:"[])*):?=/;

/** Undefined if it is in another language, or does not parse. */
export function readBody(definition: string, env: Env): Body | undefined {
  const { parser } = env;
  try {
    const node = parse(definition, parser)[0]?.node;
    const routine = as('CreateFunctionStmt', node);
    const options = routine?.options ?? as('DoStmt', node)?.args;
    const language = as('String', optionOf(options, 'language'))?.sval;
    if (routine !== undefined && (language ?? 'sql') === 'sql') return readSql(routine, parser);
    return (language ?? 'plpgsql') === 'plpgsql'
      ? readPlpgsql(definition, sourceIn(options), env)
      : undefined;
  } catch {
    return undefined;
  }
}

function sourceIn(options: readonly Node[] | undefined): string {
  const source = optionOf(options, 'as');
  return namesIn(source && 'List' in source ? itemsOf(source) : source && [source])[0] ?? '';
}

function readSql({ options, sql_body: body }: CreateFunctionStmt, parser: Parser): Body {
  const flatten = (node: Node): Node[] =>
    'List' in node ? itemsOf(node).flatMap(flatten) : [node];
  const atomic = body && flatten(body).filter((node) => Object.keys(node).length > 0);
  const statements =
    atomic?.map((node) => ({ node, text: '' })) ?? parse(sourceIn(options), parser);
  return { ...EMPTY_BODY, statements };
}

/**
 * The parser has no catalog, so it takes `users%rowtype` for a scalar and an enum for a row, and
 * rejects some assignments to them. Redeclaring them as `record` and `text` alters no statement.
 */
function parsePlpgsql(definition: string, { parser, catalog }: Env): unknown {
  const plain = (all: string, start: string, type: string, suffix?: string): string => {
    if (suffix !== undefined) return /rowtype/i.test(suffix) ? `${start}record` : all;
    return catalog?.scalars.has(unquoted(type)) ? `${start}text` : all;
  };
  try {
    return parser.parsePlPgSQLSync(definition);
  } catch {
    const declared = definition
      .replace(OUTPUT, (all, start: string, type: string) => plain(all, start, type))
      .replace(DECLARATIONS, (part) => part.replace(DECLARATION, plain));
    return parser.parsePlPgSQLSync(declared);
  }
}

function readPlpgsql(definition: string, source: string, env: Env): Body | undefined {
  const { parser } = env;
  const tree = parsePlpgsql(definition, env) as {
    plpgsql_funcs: { PLpgSQL_function: PlFunction }[];
  };
  const routine = tree.plpgsql_funcs[0]?.PLpgSQL_function;
  if (routine?.action === undefined) return undefined;
  const tokens = tokensOf(source, parser);
  const { initialValues, rest } = splitInitialValues(tokens);
  if (!isAccountedFor(rest, routine, env)) return undefined;
  const statements = initialValues.flatMap((value) => parse(`SELECT ${value}`, parser));
  const variables = new Set<string>();
  let isDynamic = false;
  let mayCallAnything = false;
  let usesCursor = false;

  function execute(command: unknown): void {
    const [parsed] = parse(sqlOf((command as Required<PlNode>['expr']).PLpgSQL_expr), parser);
    const { targetList, fromClause } = as('SelectStmt', parsed?.node) ?? {};
    const built = fromClause ? undefined : targetsOf(targetList)[0]?.val;
    const text = literalOf(built);
    if (text === undefined) isDynamic = true;
    const found = text === undefined ? callsIn(built, parser) : parse(text, parser);
    mayCallAnything ||= found === undefined;
    statements.push(...(found ?? []));
  }

  forEachEntry(routine, (key, value) => {
    const node = value as PlNode;
    if (key === 'PLpgSQL_expr') statements.push(...parse(sqlOf(node), parser));
    else if (key === 'PLpgSQL_stmt_dynexecute' || key === 'PLpgSQL_stmt_dynfors')
      execute(node.query);
    else if (key === 'dynquery') execute(value);
    else if (key === 'PLpgSQL_stmt_fetch') usesCursor = true;
    else if (key === 'refname') variables.add(String(value));
  });
  // The parser's tree leaves aliases out.
  for (const [name] of definition.matchAll(ALIASES)) variables.add(unquoted(name));
  const namesMovingTime = tokens.some((token) => MOVING_TIME.test(token));
  const sets = columnsSet(routine);
  return { statements, variables, isDynamic, mayCallAnything, usesCursor, namesMovingTime, sets };
}

function sqlOf({ query = '', parseMode = STATEMENT_MODE }: PlNode): string {
  if (parseMode === STATEMENT_MODE) return query;
  return `SELECT ${parseMode === EXPRESSION_MODE ? query : query.replace(ASSIGNMENT, '$1,')}`;
}

/**
 * A trigger that returns only NEW, OLD or NULL can change a column only by assigning to it in NEW
 * or OLD. Every kind of assigning statement identifies its target by a variable number.
 */
function columnsSet(routine: PlFunction): string[] | undefined {
  const rows = [routine.new_varno ?? 0, routine.old_varno ?? 0];
  const targets: number[] = [];
  let mayReturnAnything = false;
  forEachEntry(routine.action, (key, value) => {
    const node = value as PlNode;
    if (key === 'PLpgSQL_stmt_assign' || key === 'PLpgSQL_stmt_foreach_a') {
      targets.push(node.varno ?? 0);
    } else if (key === 'PLpgSQL_row') {
      targets.push(...(node.fields ?? []).map((field) => field?.varno ?? 0));
    } else if (key === 'PLpgSQL_rec') {
      targets.push(node.dno ?? 0);
    } else if (key === 'PLpgSQL_diag_item') {
      targets.push(Number(node.target ?? 0));
    } else if (key === 'PLpgSQL_stmt_call') {
      // An argument may be INOUT.
      mayReturnAnything = true;
    } else if (key === 'PLpgSQL_stmt_return') {
      const text = node.expr?.PLpgSQL_expr.query?.replace(/\s/g, '').toLowerCase() ?? 'null';
      const isOwnRow = ['null', 'coalesce(new,old)'].includes(text);
      mayReturnAnything ||= !isOwnRow || !rows.includes(node.retvarno ?? rows[0] ?? 0);
    }
  });
  const isShadowed = routine.datums?.some(
    (datum, i) => !rows.includes(i) && /^(?:new|old)$/.test(Object.values(datum)[0]?.refname ?? ''),
  );
  if (mayReturnAnything || isShadowed || targets.some((n) => rows.includes(n))) return undefined;
  return targets.flatMap((n) => {
    const field = routine.datums?.[n]?.PLpgSQL_recfield;
    return field && rows.includes(field.recparentno ?? 0) ? [field.fieldname ?? ''] : [];
  });
}
