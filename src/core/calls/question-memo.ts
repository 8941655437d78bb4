import type { Variant } from '../keys/variants.js';
import type { Question } from '../loading/request.js';
import { factsOf, tagOf } from '../values/classes.js';

/** More tokens than this are not worth remembering. It also ends the walk of a cycle. */
const MAX_TOKENS = 128;
const FIRST_ROOM = 64;

/** Tokens that no argument can be. An object's own is its prototype. */
const [LIST, ONE, END] = [{}, {}, {}];

type Fields = Record<PropertyKey, unknown>;

/** A point in a trie. Most have one way on, as a field's name does, and need no map. */
class Step {
  token: unknown = END;
  next: Step | undefined = undefined;
  others: Map<unknown, Step> | undefined = undefined;
  question: Question | undefined = undefined;

  after(token: unknown, adds: boolean): Step | undefined {
    const found = this.token === token ? this.next : this.others?.get(token);
    if (found !== undefined || !adds) return found;
    const step = new Step();
    if (this.next === undefined) [this.token, this.next] = [token, step];
    else (this.others ??= new Map()).set(token, step);
    return step;
  }
}

/**
 * Remembers what a method's structural arguments ask for, so that a hit need not build its key's text.
 * Arguments are read as a row of tokens, in their own order, and equal rows give equal questions. Only
 * plain data has such a row. Nothing here depends on the entries, so no write concerns it.
 */
export class QuestionMemo {
  private root = new Step();
  private count = 0;
  private adds = false;
  private tokens = 0;

  /** @param length - How many of `given` count, if it is the list of a method's arguments. */
  find(variant: Variant, given: unknown, length: number | undefined): Question | undefined {
    this.adds = false;
    return this.walkAll(variant, given, length)?.question;
  }

  /** @param entries - How many its type holds. It starts afresh when it has twice as many. */
  remember(
    variant: Variant,
    given: unknown,
    length: number | undefined,
    question: Question,
    entries: number,
  ): void {
    if (++this.count > 2 * entries + FIRST_ROOM) [this.root, this.count] = [new Step(), 1];
    this.adds = true;
    const last = this.walkAll(variant, given, length);
    if (last !== undefined) last.question = question;
  }

  private walkAll(variant: Variant, given: unknown, length: number | undefined): Step | undefined {
    const { adds } = this;
    this.tokens = 0;
    let step: Step | undefined = variant === undefined ? this.root : this.root.after(variant, adds);
    step = step?.after(length === undefined ? ONE : LIST, adds);
    if (length === undefined) return step && this.walk(step, given);
    for (let i = 0; i < length && step !== undefined; i++)
      step = this.walk(step, (given as unknown[])[i]);
    return step;
  }

  private walk(from: Step, value: unknown): Step | undefined {
    const { adds } = this;
    if (++this.tokens > MAX_TOKENS || typeof value === 'function') return undefined;
    if (typeof value !== 'object' || value === null) return from.after(value, adds);
    const prototype = Object.getPrototypeOf(value) as object | null;
    let step = from.after(prototype ?? Object.prototype, adds);
    if (step === undefined) return undefined;
    if (prototype === Date.prototype) return step.after((value as Date).getTime(), adds);
    if (prototype === Array.prototype) {
      const items = value as unknown[];
      for (let i = 0; i < items.length && step !== undefined; i++) step = this.walk(step, items[i]);
    } else if (prototype === Object.prototype || prototype === null) {
      for (const name in value) {
        step = step.after(name, adds);
        step &&= this.walk(step, (value as Fields)[name]);
        if (step === undefined) return undefined;
      }
      step = this.walkFields(step, value, Object.getOwnPropertySymbols(value));
    } else {
      // The row of any other instance is never added, and so never found.
      if (adds && !showsAllInFields(value)) return undefined;
      step = this.walkFields(step, value, Reflect.ownKeys(value));
    }
    return step?.after(END, adds);
  }

  private walkFields(from: Step, value: object, names: readonly PropertyKey[]): Step | undefined {
    let step: Step | undefined = from;
    for (let i = 0; i < names.length && step !== undefined; i++) {
      const name = names[i] as PropertyKey;
      step = step.after(name, this.adds);
      step &&= this.walk(step, (value as Fields)[name]);
    }
    return step;
  }
}

/** Whether all that the key encoder asks of an instance is its own fields. */
function showsAllInFields(value: object): boolean {
  const { hasHiddenState, passesOnFields, getters } = factsOf(value);
  const usesGetters = getters.length > 0 && Object.keys(value).length === 0;
  return (
    tagOf(value) === 'Object' &&
    !hasHiddenState &&
    !passesOnFields &&
    !usesGetters &&
    !('toJSON' in value)
  );
}
