import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { NONE } from '../support/none.js';
import { type ClassFacts, hasMethod } from './classes.js';
import {
  type ImmutableClass,
  isImmutable,
  isLazyRelation,
  isSequelizeModel,
  libraryClassOf,
} from './libraries.js';
import { isObject, isProxy, ownField } from './reflection.js';
import { singleUseKind } from './single-use.js';

/** What a walk does with an object: look inside, leave it to be shared, or note a fault and share it. */
export type Treatment = 'enter' | 'share' | Reason;

export interface WalkOptions {
  /** Whether values are copied. Otherwise callers share them, and only what must not be shared is a fault. */
  readonly copies?: boolean;
  /** Nothing that can be used only once is a fault. */
  readonly sharesAll?: boolean;
  /** What a promise will give cannot be copied, and is read after the load has ended. */
  readonly refusesPromises?: boolean;
  /** One request's unit of work would save another's changes. */
  readonly refusesManaged?: boolean;
  /** A Mongoose document has its caller's unsaved changes, and a session. */
  readonly refusesDocuments?: boolean;
  /** To copy a very large result blocks the process, and nobody has asked for copies. */
  readonly refusesLarge?: boolean;
  readonly immutable?: readonly ImmutableClass[];
}

/** What one type allows in its values. */
export class WalkRules implements WalkOptions {
  readonly copies: boolean;
  readonly refusesPromises: boolean;
  readonly refusesManaged: boolean;
  readonly sharesAll: boolean;
  readonly refusesDocuments: boolean;
  readonly refusesLarge: boolean;
  readonly immutable: readonly ImmutableClass[];
  private readonly byClass = new WeakMap<ClassFacts, Treatment>();

  constructor(options: WalkOptions) {
    this.copies = options.copies ?? false;
    this.refusesPromises = options.refusesPromises ?? false;
    this.refusesManaged = options.refusesManaged ?? false;
    this.sharesAll = options.sharesAll ?? false;
    this.refusesDocuments = options.refusesDocuments ?? false;
    this.refusesLarge = options.refusesLarge ?? false;
    this.immutable = options.immutable ?? NONE;
  }

  /** Judges an object by its class, which is done once for each class. */
  ofClass(object: object, facts: ClassFacts): Treatment {
    let treatment = this.byClass.get(facts);
    if (treatment === undefined) this.byClass.set(facts, (treatment = this.judge(object, facts)));
    return treatment;
  }

  /** Judges an accessor or a function of an object's own. */
  ofMember(
    object: object,
    facts: ClassFacts,
    name: PropertyKey,
    field: PropertyDescriptor,
  ): Treatment {
    const isAccessor = !('value' in field);
    const singleUse = isAccessor ? undefined : this.ofSingleUse(facts, object);
    if (singleUse !== undefined || !this.copies) return singleUse ?? 'enter';
    const isKnown = isAccessor
      ? isLazyRelation(field)
      : isClassField(name, field.value) || isSequelizeModel(field.value);
    if (isKnown) return 'enter';
    return REASONS.ownMember(isAccessor ? 'an accessor' : 'a function', facts.name);
  }

  private judge(object: object, facts: ClassFacts): Treatment {
    const { name, builtIn } = facts;
    const library = libraryClassOf(object, facts);
    if (library === 'definition' || isImmutable(object, facts, this.immutable)) return 'share';
    const singleUse = this.ofSingleUse(facts);
    if (singleUse !== undefined) return singleUse;
    const isBytes = builtIn === 'TypedArray' || builtIn === 'DataView' || builtIn === 'ArrayBuffer';
    if (library === 'Mongoose document' && (this.copies || this.refusesDocuments))
      return REASONS.document(modelNameOf(facts));
    if (!this.copies)
      return library === 'Mongoose document' || library === 'emitter' || isProxy(object)
        ? 'share'
        : 'enter';

    if (library === 'postgres.js result') return 'enter';
    if (library === 'emitter') return REASONS.notCopyable(`an emitter (${name})`);
    const isHidden =
      builtIn === 'other' ||
      builtIn === 'Error' ||
      facts.hasPrivateState ||
      facts.inheritsState ||
      (isBytes && !facts.isBuiltIn && name !== 'Buffer');
    return isHidden ? REASONS.hiddenState(name) : 'enter';
  }

  /** @param object - Given if its own methods count too. */
  private ofSingleUse(facts: ClassFacts, object?: object): Treatment | undefined {
    const what = singleUseKind(facts, object);
    if (what !== undefined) return this.sharesAll ? 'share' : REASONS.singleUse(what);
    if (!hasMethod(facts, 'then', object)) return undefined;
    return this.refusesPromises ? REASONS.holdsPromise : 'share';
  }
}

/** Fake timers and decimal libraries give an instance its class as a field. */
function isClassField(name: PropertyKey, field: unknown): boolean {
  return name === 'constructor' && isObject(ownField(field as object, 'prototype'));
}

/** Every Mongoose model's class is called `model`. */
function modelNameOf({ members, name }: ClassFacts): string {
  return String(ownField(members.get('constructor')?.value as object, 'modelName') ?? name);
}
