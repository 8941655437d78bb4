import { type Reason, withPlace } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { pathTo, withoutIndexes } from '../support/paths.js';
import { type ClassFacts, factsOf } from './classes.js';
import { type CopyMethod, CopySteps, isDatePrototype } from './copy-plan.js';
import { isManagedEntity, libraryClassOf, RESULT_FIELDS } from './libraries.js';
import {
  hasNamedFields,
  isObject,
  isProxy,
  membersOfCollection,
  ownField,
  prototypeOf,
} from './reflection.js';
import {
  bytesOfFields,
  bytesOfScalar,
  bytesWithin,
  DATE_BYTES,
  DOCUMENT_BYTES,
  FIELD_BYTES,
  OBJECT_BYTES,
  STEP_BYTES,
  UNSEEN_BYTES,
} from './sizes.js';
import type { WalkRules } from './walk-rules.js';

/** Class instances may lead to an ORM's connections. A walk that copies nothing goes through no more in a row. */
const MAX_INSTANCE_DEPTH = 4;
const MAX_PATH = 200;
const MAX_COPIED = 30_000;

/** Of a longer array that is not copied, only so many items are looked at. */
const LONGEST_EXAMINED = 5000;
const SAMPLE = 500;
/** Node cuts small buffers from pools of this size, which many share. */
const POOL_BYTES = 8192;

export interface WalkLimits {
  /** Whether a value with a fault is of no use to the caller. */
  readonly stopsAtFault?: boolean;
  /** An object whose fields, items or members would take the walk past this many is shared. */
  readonly maxFields?: number | undefined;
}

/**
 * The one walk through a value. It finds whether the value can be kept, how large it is, and how to copy
 * it, and runs none of its code. What cannot be copied is a fault, and the steps then share it.
 */
export class ValueWalk {
  readonly objects: object[] = [];
  readonly steps = new CopySteps();
  /** The first fault that was found. */
  fault: Reason | undefined = undefined;

  bytes = 0;
  private readonly numbers = new Map<object, number>();
  /** For each object, the number of the one in which it was first met. */
  private readonly holders: number[] = [];
  /** The numbers of the objects that are bytes, or views of bytes. */
  private readonly views: number[] = [];
  /** For an object that is part of a sample, how many it stands for. */
  private weights: Map<number, number> | undefined = undefined;

  private readonly stopsAtFault: boolean;
  private fieldsLeft: number;

  constructor(
    root: object,
    private readonly rules: WalkRules,
    { stopsAtFault = false, maxFields = Infinity }: WalkLimits,
  ) {
    this.stopsAtFault = stopsAtFault;
    this.fieldsLeft = maxFields;
    const { objects, steps } = this;
    this.meet(root, -1);
    // The list grows while it is read, so no depth can overflow the stack.
    for (let at = 0; at < objects.length && !(stopsAtFault && this.fault); at++) {
      const {
        bytes,
        objects: { length },
      } = this;
      steps.methods.push(this.examine(at, objects[at] as object));
      if (this.weights?.has(at)) this.weigh(this.weights.get(at) as number, bytes, length);
    }
    if (this.views.length > 1) this.checkViews();
  }

  /** Returns the object's number, which is new unless it was met before. */
  private meet(object: object, holder: number): number {
    let at = this.numbers.get(object);
    if (at !== undefined) return at;
    this.numbers.set(object, (at = this.objects.push(object) - 1));
    this.holders.push(holder);
    return at;
  }

  private examine(at: number, object: object): CopyMethod {
    const { rules } = this;
    this.bytes += OBJECT_BYTES + (rules.copies ? STEP_BYTES : 0);
    if (isBareDate(object)) {
      this.bytes += DATE_BYTES;
      return 'date';
    }
    const facts = factsOf(object);
    const treatment = rules.ofClass(object, facts);
    if (treatment === 'share') return this.share(object, facts);
    if (treatment !== 'enter') return this.refuse(treatment, at);
    if (!facts.isBuiltIn && rules.refusesManaged && isManagedEntity(object)) {
      return this.refuse(REASONS.managed(facts.name), at);
    }
    const { builtIn } = facts;
    if (builtIn === 'TypedArray' || builtIn === 'DataView' || builtIn === 'ArrayBuffer')
      return this.examineBytes(at, object);
    if (!facts.isBuiltIn && !rules.copies && this.isTooDeep(at)) return this.share(object, facts);
    const length = builtIn === 'Array' ? (object as unknown[]).length : 0;
    if (!rules.copies && length > LONGEST_EXAMINED) return this.examineSample(at, object, length);
    if (this.objects.length + length > MAX_COPIED && rules.refusesLarge && this.stopsAtFault) {
      this.fault ??= REASONS.tooManyObjects(MAX_COPIED);
      return 'share';
    }
    if (this.fieldsLeft !== Infinity) {
      const width = widthOf(object, facts);
      if (width > this.fieldsLeft) return 'cut';
      this.fieldsLeft -= width;
    }
    return this.examineFields(at, object, facts);
  }

  private share(object: object, facts: ClassFacts): CopyMethod {
    const library = libraryClassOf(object, facts);
    if (library === 'Mongoose document') {
      this.bytes += DOCUMENT_BYTES + bytesWithin(ownField(object, '_doc'));
    } else {
      // A library's definitions and emitters are there with or without the entry.
      this.bytes += Math.max(UNSEEN_BYTES, library === undefined ? bytesWithin(object) : 0);
    }
    return 'share';
  }

  private examineSample(at: number, array: object, length: number): CopyMethod {
    const {
      bytes,
      objects: { length: known },
    } = this;
    for (let i = 0; i < SAMPLE; i++) {
      const item = ownField(array, Math.round((i * (length - 1)) / (SAMPLE - 1)));
      this.bytes += FIELD_BYTES + bytesOfScalar(item);
      if (isObject(item)) this.meet(item, at);
    }
    this.weigh(length / SAMPLE, bytes, known);
    return 'share';
  }

  /** Lets the bytes and the objects that were found since these counts stand for so many times more. */
  private weigh(weight: number, bytes: number, objects: number): void {
    const weights = (this.weights ??= new Map());
    this.bytes += (this.bytes - bytes) * (weight - 1);
    for (let at = objects; at < this.objects.length; at++)
      weights.set(at, weight * (weights.get(at) ?? 1));
  }

  private examineBytes(at: number, bytes: object): CopyMethod {
    const { copies } = this.rules;
    const buffer = bufferOf(bytes) as ArrayBuffer;
    // A view keeps its whole buffer alive, and a copy only its own part.
    const holdsMore = !copies && buffer !== bytes && buffer.byteLength > POOL_BYTES;
    if (holdsMore) this.meet(buffer, at);
    this.bytes += 2 * OBJECT_BYTES + (holdsMore ? 0 : (bytes as ArrayBuffer).byteLength);
    if (!copies) return 'share';
    if (factsOf(buffer).builtIn !== 'ArrayBuffer')
      return this.refuse(REASONS.notCopyable('bytes that other threads can change'), at);
    if (hasFields(bytes)) return this.refuse(REASONS.notCopyable('bytes with fields added'), at);
    this.views.push(at);
    return 'bytes';
  }

  private examineFields(at: number, object: object, facts: ClassFacts): CopyMethod {
    const { rules } = this;
    const { builtIn, isBuiltIn, members } = facts;
    const isArray = builtIn === 'Array';
    const isResult = isArray && libraryClassOf(object, facts) === 'postgres.js result';
    const names = isResult
      ? ownKeysOf(object).filter((it) => !RESULT_FIELDS.includes(it))
      : ownKeysOf(object);
    /** The name and the value of each field or member that holds an object. */
    const parts: unknown[] = [];
    let isOrdinary =
      Object.isExtensible(object) && (!isArray || isDense(object as unknown[], names));
    let bytes = isArray ? FIELD_BYTES * names.length : bytesOfFields(names);
    for (let i = 0; i < names.length; i++) {
      const name = names[i] as PropertyKey;
      const field = Object.getOwnPropertyDescriptor(object, name) as PropertyDescriptor;
      const value: unknown = field.value;
      if (!field.writable || !field.enumerable || !field.configurable)
        isOrdinary &&= isArray && name === 'length' && field.writable === true;
      // Assigning a field that the class also has could run a setter.
      else if (!isBuiltIn && members.has(name)) isOrdinary = false;

      if (typeof value === 'string' || typeof value === 'number') {
        bytes += bytesOfScalar(value);
      } else if (isObject(value)) {
        if (rules.copies || field.enumerable) parts.push(name, value);
      } else if (typeof value === 'function' || field.writable === undefined) {
        const treatment = rules.ofMember(object, facts, name, field);
        if (treatment === 'enter') continue;
        if (treatment === 'share') return treatment;
        const isMembers = treatment.code === 'ownMember';
        this.refuse(treatment, at, isMembers ? name : undefined);
        // A function in a plain object is seldom tied to it, so what is around it is still worth copying.
        if (!isMembers || !isBuiltIn || field.writable === undefined) return 'share';
      }
    }
    this.bytes += bytes;
    if (builtIn === 'Map' || builtIn === 'Set')
      this.addMembers(at, object, builtIn === 'Map', parts);
    if (isResult && !isOrdinary && rules.copies)
      return this.refuse(
        REASONS.notCopyable('a result of postgres.js that is frozen or added to'),
        at,
      );
    // Nothing in it can change, and as a constant such as `Role.ADMIN` it is compared by identity.
    if (!isOrdinary && builtIn === 'Object' && parts.length === 0 && Object.isFrozen(object))
      return 'share';
    const method = isResult ? 'result' : isOrdinary ? quickMethodOf(object, facts) : 'exact';
    this.link(at, parts, method === 'exact');
    return method;
  }

  private addMembers(at: number, collection: object, isMap: boolean, parts: unknown[]): void {
    for (const member of membersOfCollection(collection, isMap)) {
      this.bytes += 3 * FIELD_BYTES + bytesOfScalar(member);
      if (isObject(member)) parts.push(undefined, member);
      else if (typeof member === 'function' && this.rules.copies)
        this.refuse(REASONS.notCopyable(`a function in a ${isMap ? 'Map' : 'Set'}`), at);
    }
  }

  private link(at: number, parts: readonly unknown[], isExact: boolean): void {
    const { steps } = this;
    const numbers: number[] | undefined = isExact ? [] : undefined;
    for (let i = 0; i < parts.length; i += 2) {
      const part = this.meet(parts[i + 1] as object, at);
      if (numbers === undefined) steps.links.push(at, parts[i] as PropertyKey, part);
      else numbers.push(part);
    }
    if (numbers !== undefined) (steps.exact ??= new Map()).set(at, numbers);
  }

  /** Copies of two views of the same bytes would no longer see each other's changes. */
  private checkViews(): void {
    const ends = new Map<object, number>();
    const view = (at: number): ArrayBufferView => this.objects[at] as ArrayBufferView;
    const start = (at: number): number => view(at).byteOffset ?? 0;
    for (const at of this.views.sort((a, b) => start(a) - start(b))) {
      const buffer = bufferOf(view(at));
      if (view(at).byteLength === 0) continue;
      if (start(at) < (ends.get(buffer) ?? 0)) this.refuse(REASONS.overlappingViews, at);
      ends.set(buffer, start(at) + view(at).byteLength);
    }
  }

  private isTooDeep(at: number): boolean {
    const isInstance = (holder: number): boolean =>
      !factsOf(this.objects[holder] as object).isBuiltIn;
    return this.wayTo(at).filter(isInstance).length > MAX_INSTANCE_DEPTH;
  }

  /** The numbers of the objects from the root to this one. */
  private wayTo(at: number): number[] {
    const way: number[] = [];
    for (let step = at; step >= 0; step = this.holders[step] as number) way.push(step);
    return way.reverse();
  }

  private refuse(fault: Reason, at: number, member?: PropertyKey): 'share' {
    this.fault ??= withPlace(fault, this.placeOf(at, member));
    return 'share';
  }

  private placeOf(at: number, member?: PropertyKey): string {
    const way = this.wayTo(at).map((step) => this.objects[step] as object);
    let path = '';
    way.forEach((holder, i) => {
      const part = way[i + 1];
      const name = part
        ? Reflect.ownKeys(holder).find((key) => ownField(holder, key) === part)
        : member;
      if (part || member !== undefined) path = pathTo(path, name, Array.isArray(holder));
    });
    // Without its indexes, one cause gives one warning.
    return path && ` at \`${withoutIndexes(path).slice(-MAX_PATH)}\``;
  }
}

/**
 * The memory of a plain object that holds no object and no function: the commonest result. 0 for any other.
 * @param isCopied - Then a spread must also give its exact copy.
 */
export function bytesOfFlatRecord(value: object, isCopied: boolean): number {
  if (isProxy(value) || prototypeOf(value) !== Object.prototype) return 0;
  if (isCopied ? !Object.isExtensible(value) : Symbol.asyncIterator in value) return 0;
  const names = isCopied ? ownKeysOf(value) : Object.keys(value);
  let bytes = OBJECT_BYTES + bytesOfFields(names);
  for (let i = 0; i < names.length; i++) {
    const field = Object.getOwnPropertyDescriptor(
      value,
      names[i] as PropertyKey,
    ) as PropertyDescriptor;
    const kind = typeof field.value;
    if (!field.writable || !field.enumerable || !field.configurable) return 0;
    if (kind === 'function' || (kind === 'object' && field.value !== null)) return 0;
    bytes += bytesOfScalar(field.value);
  }
  return bytes;
}

/** Half the objects of a typical result are dates. */
function isBareDate(object: object): boolean {
  if (isProxy(object) || !isDatePrototype(prototypeOf(object))) return false;
  return Reflect.ownKeys(object).length === 0 && Object.isExtensible(object);
}

/** Faster than `Reflect.ownKeys`, for an object that has fields. */
function ownKeysOf(object: object): PropertyKey[] {
  const names = Object.getOwnPropertyNames(object);
  const symbols = Object.getOwnPropertySymbols(object);
  return symbols.length === 0 ? names : [...names, ...symbols];
}

function widthOf(object: object, { builtIn }: ClassFacts): number {
  if (builtIn === 'Array') return (object as unknown[]).length;
  if (builtIn !== 'Map' && builtIn !== 'Set') return Object.keys(object).length;
  return Reflect.get((builtIn === 'Map' ? Map : Set).prototype, 'size', object);
}

function isDense(array: unknown[], names: readonly PropertyKey[]): boolean {
  return names.length === array.length + 1 && names.at(-1) === 'length';
}

function quickMethodOf(object: object, { builtIn, isBuiltIn }: ClassFacts): CopyMethod {
  if (builtIn !== 'Object') return builtIn === 'Array' && isBuiltIn ? 'array' : 'exact';
  if (isBuiltIn && prototypeOf(object) === Object.prototype) return 'record';
  return Object.hasOwn(object, '__proto__') ? 'exact' : 'instance';
}

function hasFields(bytes: object): boolean {
  const isTypedArray = factsOf(bytes).builtIn === 'TypedArray';
  return isTypedArray ? hasNamedFields(bytes) : Reflect.ownKeys(bytes).length > 0;
}

function bufferOf(bytes: object): object {
  return ArrayBuffer.isView(bytes) ? bytes.buffer : bytes;
}
