/** An object viewed as a record of its fields. */
export type Fields = Record<PropertyKey, unknown>;

/** What an object's prototype chain reveals about state that is not in its own fields. */
export interface ClassFacts {
  /** Whether it has `#private` fields, native or as compiled for older targets. */
  readonly hasHiddenState: boolean;
  /** Whether it is none of the built-in kinds, such as a map or an error. */
  readonly isOrdinary: boolean;
  readonly hasMethods: boolean;
  readonly getters: readonly string[];
  /** Whether its prototypes hold data, as that of `Object.create(defaults)` does. */
  readonly passesOnFields: boolean;
}

/** Finds `#private` fields in source, as reflection cannot. A false match only costs a miss. */
const HIDDEN_STATE = /\.#|\.[gs]et\(this[,)]|[_s]private_?(field|get|set|add)/i;

const facts = new WeakMap<object, ClassFacts>();

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** The `toString` tag. Unlike `instanceof`, it works across realms, such as Jest's. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

export function className(value: object): string {
  const prototype = Object.getPrototypeOf(value) as { constructor?: { name: string } } | null;
  return prototype?.constructor?.name ?? 'Object';
}

/** Whether it has no prototype, or only the `Object.prototype` of some realm. */
export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === Object.prototype || prototype === null || isRoot(prototype);
}

function isRoot(prototype: object): boolean {
  return Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, 'isPrototypeOf');
}

export function factsOf(value: object): ClassFacts {
  const prototype = (Object.getPrototypeOf(value) as object | null) ?? Object.prototype;
  let known = facts.get(prototype);
  if (known === undefined)
    facts.set(prototype, (known = { ...study(prototype), isOrdinary: tagOf(value) === 'Object' }));
  return known;
}

function study(first: object): Omit<ClassFacts, 'isOrdinary'> {
  const getters = new Set<string>();
  const found = { hasHiddenState: false, hasMethods: false, passesOnFields: false };
  for (
    let at: object | null = first;
    at && !isRoot(at);
    at = Object.getPrototypeOf(at) as object | null
  ) {
    for (const name of Reflect.ownKeys(at)) {
      const { get, value, enumerable } = Object.getOwnPropertyDescriptor(
        at,
        name,
      ) as PropertyDescriptor;
      const code: unknown = get ?? value;
      found.passesOnFields ||= enumerable === true && typeof value !== 'function';
      if (typeof code === 'function')
        found.hasHiddenState ||= HIDDEN_STATE.test(Function.prototype.toString.call(code));
      if (get !== undefined && typeof name === 'string') getters.add(name);
      else found.hasMethods ||= typeof code === 'function' && name !== 'constructor';
    }
  }
  return { ...found, getters: [...getters] };
}

/** The results of an object's getters and `toJSON()`. A getter that throws is skipped. */
export function shownState(value: object): Record<string, unknown> {
  const shown: Record<string, unknown> = Object.create(null) as Record<string, unknown>;
  for (const name of factsOf(value).getters) {
    try {
      shown[name] = Reflect.get(value, name);
    } catch {
      continue;
    }
  }
  const json = jsonOf(value) ?? undefined;
  if (json !== undefined && json !== value) shown.toJSON = json;
  return shown;
}

/** The result of `toJSON()`, if the value has that method. */
export function jsonOf(value: unknown): unknown {
  const toJSON = (value as { toJSON?: unknown } | null | undefined)?.toJSON;
  return typeof toJSON === 'function' && !ArrayBuffer.isView(value)
    ? toJSON.call(value)
    : undefined;
}

/** The text of a string, a number, or an object that stands for one, such as a `Date`. */
export function scalarText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  const json = jsonOf(value);
  return typeof json === 'string' || typeof json === 'number' ? String(json) : undefined;
}

/**
 * Whether each object of a copy has its original's class, at every depth: a plain copy would slip
 * past `@Exclude()`. Fields that the copy omits are taken as deliberate, and ignored.
 */
export function hasSameClasses(
  original: unknown,
  copy: unknown,
  seen = new Set<unknown>(),
): boolean {
  if (!isObject(original) || original === copy || seen.has(original)) return true;
  if (!isObject(copy) || className(original) !== className(copy)) return false;
  if (ArrayBuffer.isView(original)) return true;
  seen.add(original);
  const copied = partsOf(copy);
  return Object.entries(partsOf(original)).every(
    ([name, part]) => copied[name] === undefined || hasSameClasses(part, copied[name], seen),
  );
}

function partsOf(value: object): Record<string, unknown> {
  const isCollection = tagOf(value) === 'Map' || tagOf(value) === 'Set';
  return (isCollection ? [...(value as Iterable<unknown>)] : value) as Record<string, unknown>;
}
