/*
 * What the cache knows of other packages' classes. Each is recognized by marks that its library puts
 * there for that purpose, or by several of its internals together, never by one ordinary name.
 */
import { type ClassFacts, factsOf } from './classes.js';
import { isObject, isProxy, ownField, prototypeOf, sourceOf } from './reflection.js';

/** A class whose instances never change, as the registry's `immutable` option lists it. */
export type ImmutableClass = { readonly prototype: object };

export type LibraryClass =
  /** An `ObjectId`, a decimal, or a date of Luxon, Day.js or `Temporal`. */
  | 'immutable'
  /** Another value of BSON, such as a UUID. */
  | 'bson'
  | 'moment'
  | 'emitter'
  | 'Mongoose document'
  | 'Sequelize model'
  /** An array of rows, with `RESULT_FIELDS` beside them. */
  | 'postgres.js result'
  /** A Sequelize association, or a Moment's locale or zone. */
  | 'definition';

/** Hidden from `Object.keys`. They tell of the statement and its connection, and the driver shares them too. */
export const RESULT_FIELDS: readonly PropertyKey[] = [
  'count',
  'state',
  'command',
  'columns',
  'statement',
];

const known = new WeakMap<ClassFacts, LibraryClass | null>();

export function libraryClassOf(
  value: object,
  facts: ClassFacts = factsOf(value),
): LibraryClass | undefined {
  if (facts.isBuiltIn) return undefined;
  let found = known.get(facts);
  if (found === undefined) known.set(facts, (found = recognize(value, facts)));
  return found ?? undefined;
}

export function isImmutable(
  value: object,
  facts: ClassFacts,
  declared: readonly ImmutableClass[],
): boolean {
  if (libraryClassOf(value, facts) === 'immutable') return true;
  return (
    !isProxy(value) &&
    declared.some(({ prototype }) => Object.prototype.isPrototypeOf.call(prototype, value))
  );
}

/** The object that holds an active record's columns. */
export function columnsOfRecord(value: object): object | undefined {
  const library = libraryClassOf(value);
  const name =
    library === 'Sequelize model' ? 'dataValues' : library === 'Mongoose document' && '_doc';
  const columns = name && ownField(value, name);
  return isObject(columns) ? columns : undefined;
}

/** TypeORM's accessors for a lazy relation keep their state in the fields of `this`, so they work on a copy. */
export function isLazyRelation({ get }: PropertyDescriptor): boolean {
  return /this\[resolveIndex\][^]*relationLoader\s*\.load\(relation, this\b/.test(sourceOf(get));
}

/** Whether an entity belongs to a unit of work of MikroORM's. */
export function isManagedEntity(value: object): boolean {
  const helper = ownField(value, '__helper');
  return isObject(helper) && Boolean(ownField(helper, '__managed') || ownField(helper, '__em'));
}

/** Node's own response, as Express hands it on, or Fastify's reply around it. */
export function isHttpResponse(value: unknown): boolean {
  const isNodes = (it: unknown): boolean =>
    isObject(it) &&
    libraryClassOf(it) === 'emitter' &&
    factsOf(it).lineage.some((name) => name === 'ServerResponse' || name === 'Http2ServerResponse');
  return isObject(value) && (isNodes(value) || isNodes(ownField(value, 'raw')));
}

function recognize(value: object, facts: ClassFacts): LibraryClass | null {
  const { members, lineage } = facts;
  const has = (...names: string[]): boolean => names.every((name) => members.has(name));
  const tag: unknown = members.get(Symbol.toStringTag)?.value;
  const isLuxon = ['DateTime', 'Duration', 'Interval'].some(
    (name) => ownField(value, `isLuxon${name}`) === true,
  );
  const isDecimal =
    members.get('toStringTag')?.value === '[object Decimal]' && has('toDecimalPlaces');
  const isTemporal = typeof tag === 'string' && tag.startsWith('Temporal.');
  if (isLuxon || isDecimal || isTemporal || has('$utils', '$set', 'unix')) return 'immutable';
  if (has('_bsontype')) return has('toHexString', 'getTimestamp') ? 'immutable' : 'bson';
  if (ownField(value, '_isAMomentObject') === true) return 'moment';
  const isHidden = (name: PropertyKey): boolean =>
    (Object.getOwnPropertyDescriptor(value, name) ?? members.get(name))?.enumerable === false;
  if (facts.builtIn === 'Array' && RESULT_FIELDS.every(isHidden)) return 'postgres.js result';
  if (has('$isMongooseDocumentPrototype')) return 'Mongoose document';
  if (isSequelizeModel(members.get('constructor')?.value)) return 'Sequelize model';
  if (lineage.includes('Association') && isSequelizeModel(ownField(value, 'source')))
    return 'definition';
  if (
    has('longDateFormat', 'monthsParse', 'postformat') ||
    has('_index', 'abbr', 'utcOffset', 'countries')
  )
    return 'definition';
  return isEmitterClass(facts) ? 'emitter' : null;
}

/** Node's own, the web's, or one of the packages that follow Node's. */
export function isEmitterClass({ members, lineage }: ClassFacts): boolean {
  const has = (name: string): boolean => members.has(name);
  if (has('dispatchEvent')) return lineage.includes('EventTarget');
  return ['emit', 'on', 'once', 'removeListener', 'removeAllListeners'].every(has);
}

/** Whether it is a model's class. A scoped model is a subclass, and inherits the marks. */
export function isSequelizeModel(model: unknown): boolean {
  for (let at = model; typeof at === 'function' && !isProxy(at); at = prototypeOf(at))
    if (isObject(ownField(at, 'sequelize')) && isObject(ownField(at, 'rawAttributes'))) return true;
  return false;
}
