import { isProxy, ownField, prototypeOf, sourceOf } from './reflection.js';

/** The built-in class that an object is, or extends. `'other'` is one whose state cannot be read, such as `WeakMap`. */
export type BuiltIn =
  | 'Object'
  | 'Array'
  | 'Map'
  | 'Set'
  | 'Date'
  | 'RegExp'
  | 'ArrayBuffer'
  | 'DataView'
  | 'TypedArray'
  | 'Error'
  | 'other';

/** What an object's prototypes show. */
export interface ClassFacts {
  readonly name: string;
  /** The names of its class and all that this extends. */
  readonly lineage: readonly string[];
  readonly builtIn: BuiltIn;
  /** Whether its class is the built-in one itself, of any realm. An object with no prototype is such an `Object`. */
  readonly isBuiltIn: boolean;
  /** The names of all that it inherits, but from `Object.prototype`. */
  readonly members: ReadonlyMap<PropertyKey, PropertyDescriptor>;
  readonly getters: readonly string[];
  readonly hasMethods: boolean;
  /** Whether it has `#private` fields, native or as compiled for older targets. */
  readonly hasPrivateState: boolean;
  /** Whether it inherits from an object that is no class's prototype, as `Object.create(defaults)` does. */
  readonly inheritsState: boolean;
  /** Whether its prototypes hold data. */
  readonly passesOnFields: boolean;
}

const READABLE = /^(?:Array|Map|Set|Date|RegExp|ArrayBuffer|DataView|TypedArray|Error)$/;
const NATIVE = /^function \w+\(\) \{\s+\[native code\]\s+\}$/;
/** A use of a private name. Reflection cannot find those, and a class's source can. */
const PRIVATE_NAME = /\.\s*(#[\p{ID_Start}$_][\p{ID_Continue}$]*)/gu;
const STATIC_PRIVATE_NAME = /\bstatic\s*(?:async|get|set)?\s*(#[\p{ID_Continue}$]+)/gu;
/** The helpers with which TypeScript, Babel, SWC and esbuild compile private names, and state in a `WeakMap`. */
const COMPILED_PRIVATE =
  /(?:_classPrivate\w+|_class_private_\w+|__private(?:Get|Set|Add|Method))[$\d]*(?:\._)?\)?\(|(?<!Reflect)\.(?:get\(this\)|set\(this,)/;

const known = new WeakMap<object, ClassFacts>();
const OF_PROXY: ClassFacts = {
  ...study(null, {}),
  name: 'Proxy',
  builtIn: 'other',
  isBuiltIn: false,
};

export function factsOf(value: object): ClassFacts {
  if (isProxy(value)) return OF_PROXY;
  const prototype = prototypeOf(value) ?? Object.prototype;
  let facts = known.get(prototype);
  if (facts === undefined) known.set(prototype, (facts = study(prototype, value)));
  return facts;
}

export function className(value: object): string {
  return factsOf(value).name;
}

/** Whether it has no prototype, or only the `Object.prototype` of some realm. */
export function isPlain({ isBuiltIn, builtIn }: ClassFacts): boolean {
  return isBuiltIn && builtIn === 'Object';
}

/** Whether a class has a method of this name, or `instance` has one of its own. */
export function hasMethod({ members }: ClassFacts, name: PropertyKey, instance?: object): boolean {
  return typeof ((instance && ownField(instance, name)) ?? members.get(name)?.value) === 'function';
}

function study(first: object | null, instance: object): ClassFacts {
  const members = new Map<PropertyKey, PropertyDescriptor>();
  const lineage: string[] = [];
  const sources: string[] = [];
  let builtIn: BuiltIn = 'Object';
  let [isBuiltIn, inheritsState, isPrivate] = [true, false, false];
  for (let at = first; at !== null; at = prototypeOf(at)) {
    if (isProxy(at)) return OF_PROXY;
    if (prototypeOf(at) === null && Object.hasOwn(at, 'isPrototypeOf')) break;
    // Some libraries give `constructor` to the instance.
    const ownClass = [at, instance]
      .map((holder) => ownField(holder, 'constructor'))
      .find((found) => typeof found === 'function' && ownField(found, 'prototype') === at);
    const name = String((ownClass && ownField(ownClass, 'name')) ?? '');
    const isNative = NATIVE.test(sourceOf(ownClass));
    const names = Reflect.ownKeys(at);
    if (ownClass !== undefined) lineage.push(name);
    if (isNative) builtIn = READABLE.test(name) ? (name as BuiltIn) : 'other';
    isBuiltIn &&= isNative;
    inheritsState ||= ownClass === undefined && names.length > 0;
    for (const key of names) {
      const member = Object.getOwnPropertyDescriptor(at, key) as PropertyDescriptor;
      if (!members.has(key)) members.set(key, member);
      sources.push(sourceOf(member.get ?? member.value), sourceOf(member.set));
    }
    // Two classes of one lineage may each have a private name of their own that is spelt alike.
    isPrivate ||= hasPrivateState(sources.splice(0).join('\n'));
  }
  const all = [...members];
  const isMethod = ({ value }: PropertyDescriptor): boolean => typeof value === 'function';
  return {
    name: lineage[0] ?? 'Object',
    lineage,
    builtIn,
    isBuiltIn,
    members,
    getters: all.flatMap(([key, { get }]) => (get && typeof key === 'string' ? key : [])),
    hasMethods: all.some(([key, member]) => key !== 'constructor' && isMethod(member)),
    hasPrivateState: isPrivate,
    inheritsState,
    passesOnFields: all.some(([, member]) => member.enumerable && !isMethod(member)),
  };
}

/** A static private name is the class's own business. */
function hasPrivateState(source: string): boolean {
  const statics = new Set(Array.from(source.matchAll(STATIC_PRIVATE_NAME), ([, name]) => name));
  const isOfInstance = ([, name]: RegExpMatchArray): boolean => !statics.has(name);
  return COMPILED_PRIVATE.test(source) || [...source.matchAll(PRIVATE_NAME)].some(isOfInstance);
}
