import { unsliced, withUnslicedTexts } from '../support/texts.js';
import { factsOf } from './classes.js';
import { RESULT_FIELDS } from './libraries.js';
import { type Fields, isObject, membersOfCollection, prototypeOf } from './reflection.js';

/**
 * How one object is copied. The first five are quick, and fit objects whose fields are all ordinary:
 * enumerable, writable and configurable. `'exact'` goes by property descriptors. `'cut'` shares what is past a limit.
 */
export type CopyMethod =
  'record' | 'array' | 'result' | 'instance' | 'date' | 'bytes' | 'exact' | 'share' | 'cut';

const BY_FIELDS = new Set<CopyMethod>(['record', 'array', 'result', 'instance']);

/** Taken before a test can fake it. */
const RealDate = Date;
const NodeBuffer = (globalThis as { Buffer?: { prototype: object; from(bytes: object): object } })
  .Buffer;

export function isDatePrototype(prototype: object | null): boolean {
  return prototype === RealDate.prototype;
}

/** The steps by which one value is copied, found once by `ValueWalk`. Its objects are numbered, and the root is 0. */
export class CopySteps {
  readonly methods: CopyMethod[] = [];
  /** For each field of a quickly copied object that holds another: the holder's number, the name, the other's number. */
  readonly links: (number | PropertyKey)[] = [];
  /** For each exactly copied object, the numbers of the objects in it, in the order of its fields and then its members. */
  exact: Map<number, number[]> | undefined = undefined;
}

/**
 * The cache's own copy of a value, which never changes. Further copies need no checks and no recursion,
 * and shared objects and cycles cost them nothing.
 */
export class CopyPlan {
  private readonly objects: readonly object[];

  /** @param originals - The objects of the value, by number. */
  constructor(
    private readonly steps: CopySteps,
    originals: readonly object[],
  ) {
    this.objects = copyAll(originals, steps, true);
    steps.methods.forEach((method, at) => {
      if (BY_FIELDS.has(method)) withUnslicedTexts(this.objects[at] as object);
    });
  }

  get value(): object {
    return this.objects[0] as object;
  }

  copy(): object {
    return copyAll(this.objects, this.steps, false)[0] as object;
  }

  /** A copy in which any use of a part that was cut throws. Undefined if none was. */
  probe(): object | undefined {
    const { methods } = this.steps;
    if (!methods.includes('cut')) return undefined;
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const sources = this.objects.map((object, at) => (methods[at] === 'cut' ? proxy : object));
    return copyAll(sources, this.steps, false)[0];
  }
}

/** @param isKept - The copies will live long, so they must not hold on to Node's pool of bytes, or to a longer text. */
function copyAll(
  sources: readonly object[],
  { methods, links, exact }: CopySteps,
  isKept: boolean,
): object[] {
  const copies = new Array<object>(sources.length);
  for (let i = 0; i < sources.length; i++)
    copies[i] = shallowCopy(sources[i] as object, methods[i] as CopyMethod, isKept);
  for (let i = 0; i < links.length; i += 3)
    (copies[links[i] as number] as Fields)[links[i + 1] as PropertyKey] =
      copies[links[i + 2] as number];
  if (exact !== undefined)
    for (const [at, parts] of exact)
      fill(
        copies[at] as object,
        sources[at] as object,
        parts.map((part) => copies[part] as object),
        isKept,
      );
  return copies;
}

function shallowCopy(source: object, method: CopyMethod, isKept: boolean): object {
  switch (method) {
    case 'record':
      return { ...source };
    case 'instance':
      return Object.assign(Object.create(prototypeOf(source)) as object, source);
    case 'array':
      return (source as unknown[]).slice();
    case 'result':
      return copyResult(source as Fields);
    case 'date':
      return new RealDate((source as Date).getTime());
    case 'bytes':
      return !isKept && prototypeOf(source) === NodeBuffer?.prototype
        ? NodeBuffer.from(source)
        : copyBytes(source);
    case 'exact':
      return Object.setPrototypeOf(emptyLike(source), prototypeOf(source)) as object;
    case 'share':
    case 'cut':
      return source;
  }
}

/** Only its own class can give a result of postgres.js its hidden fields. */
function copyResult(source: Fields): object {
  const copy = new (source.constructor as new () => Fields)();
  for (const name of RESULT_FIELDS) copy[name] = source[name];
  return Object.assign(copy, source);
}

function copyBytes(source: object): object {
  const { builtIn } = factsOf(source);
  if (builtIn === 'ArrayBuffer') return (source as ArrayBuffer).slice(0);
  // A Buffer's own `slice` gives a view.
  if (builtIn === 'TypedArray') return Uint8Array.prototype.slice.call(source);
  const { buffer, byteOffset, byteLength } = source as DataView;
  return new DataView(buffer.slice(byteOffset, byteOffset + byteLength));
}

function emptyLike(source: object): object {
  switch (factsOf(source).builtIn) {
    case 'Array':
      return [];
    case 'Map':
      return new Map();
    case 'Set':
      return new Set();
    case 'Date':
      return new RealDate(RealDate.prototype.getTime.call(source));
    case 'RegExp':
      return new RegExp(source as RegExp);
    default:
      return {};
  }
}

/** @param parts - The copies of the objects in `source`, in the order in which they are met here. */
function fill(copy: object, source: object, parts: readonly object[], isKept: boolean): void {
  let taken = 0;
  const copyOf = (part: unknown): unknown =>
    isObject(part) ? parts[taken++] : isKept ? unsliced(part) : part;
  for (const name of Reflect.ownKeys(source)) {
    const field = Object.getOwnPropertyDescriptor(source, name) as PropertyDescriptor;
    if ('value' in field) field.value = copyOf(field.value);
    Object.defineProperty(copy, name, field);
  }
  const { builtIn } = factsOf(source);
  if (builtIn === 'Map' || builtIn === 'Set') {
    const members = membersOfCollection(source, builtIn === 'Map').map(copyOf);
    for (let i = 0; i < members.length; i++) {
      if (builtIn === 'Set') Set.prototype.add.call(copy, members[i]);
      else Map.prototype.set.call(copy, members[i], members[++i]);
    }
  }
  if (!Object.isExtensible(source)) Object.preventExtensions(copy);
}
