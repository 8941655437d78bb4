import type { CacheKeyError } from '../errors.js';
import { withPlace } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { isThenable } from '../support/async.js';
import { NONE } from '../support/none.js';
import { pathTo } from '../support/paths.js';
import { factsOf, isPlain } from '../values/classes.js';
import { type ImmutableClass, isImmutable } from '../values/libraries.js';
import { type Fields, isObject, ownField, prototypeOf } from '../values/reflection.js';
import { singleUseKind } from '../values/single-use.js';
import {
  hiddenFieldsOf,
  inheritedFacts,
  isEnumerable,
  isKnownScalar,
  scalarText,
  shownState,
  tagOf,
} from './argument-state.js';
import { fieldOrderOf, quoted } from './field-order.js';
import { UnusableKeyError } from './unusable-key.js';

export const MAX_BYTES = 64 * 1024;
const MAX_DEPTH = 32;
/** Their iterators show all of their private state. */
const WEB_CLASS = /^(?:URLSearchParams|Headers)$/;

export function oversized(where: string, place = ''): CacheKeyError {
  return new UnusableKeyError(where, withPlace(REASONS.oversizedKey(MAX_DEPTH), place));
}

/** Collects what a key's text omits but a method could observe, like the order of properties. */
export interface KeyNotes {
  readonly found: string[];
  readonly immutable: readonly ImmutableClass[];
  /** What the key is, so that an error can name the argument at fault. */
  readonly role?: 'value' | 'argument' | 'arguments';
}

/** The zone and locale of a date of Day.js, Moment, Luxon or `Temporal`. */
function zoneOf(date: object): string[] {
  const { utcOffset, zoneName, timeZone, locale, tz, $x } = date as Fields;
  if (utcOffset === undefined && zoneName === undefined && timeZone === undefined) return [];
  const ask = (part: unknown): unknown => (typeof part === 'function' ? part.call(date) : part);
  // Day.js's `tz()` converts the date, whereas Moment's returns the zone's name.
  const name = $x === undefined ? ask(tz) : ($x as Fields).$timezone;
  return [[ask(utcOffset), ask(zoneName), ask(timeZone), ask(locale), name].join()];
}

/** Encodes a value as unambiguous text: strings are quoted, and structures are nested. */
export class StructureEncoder {
  private readonly path: object[] = [];
  /** The indexes and names that lead to the part that is being encoded. */
  private readonly steps: (number | string)[] = [];
  private spent = 0;
  /** Numbers the objects, so that a note can say which one it is about. */
  private objects = 0;

  constructor(
    private readonly where: string,
    private readonly notes: KeyNotes | undefined,
  ) {}

  /**
   * The state that an object's `toJSON()` text omits, such as the zone of a date or the currency of an
   * amount. An id object holds nothing but that text, and so means the same as the string.
   */
  besideText(value: object, text: string): string[] {
    const facts = inheritedFacts(value);
    if (isKnownScalar(value, facts))
      return [...zoneOf(value), ...this.within(value, () => this.hiddenState(value))];
    const isDeclared = isImmutable(value, facts, this.notes?.immutable ?? NONE);
    const fields = isDeclared ? [] : Object.entries(value).filter(([name]) => name !== 'toJSON');
    const shown = facts.hasPrivateState && tagOf(value) === 'Object' ? shownState(value) : {};
    const others = [
      ...fields,
      ...Object.entries(shown).filter(([, state]) => !isObject(state)),
    ].filter(([, state]) => state !== undefined && (isObject(state) || scalarText(state) !== text));
    return this.within(value, () => [
      ...others.map(([name, state]) => `${name} ${this.encode(state)}`),
      ...(isDeclared
        ? []
        : this.hiddenState(value, [...hiddenFieldsOf(value), ...enumerableSymbolsOf(value)], text)),
    ]);
  }

  /** @param text - A field that only repeats it is left out. */
  private hiddenState(value: object, names = hiddenFieldsOf(value), text?: string): string[] {
    return names.flatMap((name) => {
      const field = (value as Fields)[name];
      if (field === undefined || field === text) return [];
      const label = typeof name === 'symbol' ? String(name) : JSON.stringify(name);
      return `${label} ${this.encodeAt(String(name), field)}`;
    });
  }

  /** Notes the own state that the text of an object leaves out. */
  private noteHidden(value: object, id: number, names = hiddenFieldsOf(value)): void {
    // Later notes have the numbers that they had when stored values were made.
    const { objects, spent } = this;
    for (const note of this.hiddenState(value, names)) this.notes?.found.push(`${id} ${note}`);
    [this.objects, this.spent] = [objects, spent];
  }

  private within<T>(value: object, encode: () => T): T {
    this.enter(value);
    const encoded = encode();
    this.path.pop();
    return encoded;
  }

  encode(value: unknown): string {
    if (typeof value === 'string') return (this.spend(value.length + 1), quoted(value));
    if (typeof value === 'number') return this.encodeNumber(String(value));
    if (typeof value === 'boolean') return (this.spend(1), value ? 'true' : 'false');
    if (isObject(value) && !ArrayBuffer.isView(value)) {
      const names = Array.isArray(value) ? undefined : Object.keys(value);
      const label = labelIfPlain(value, names);
      if (label !== undefined) return label + this.encodePlain(value, names);
    }
    const text = scalarText(value);
    this.spend(text === undefined ? 1 : text.length + 1);
    if (text !== undefined) {
      if (this.notes !== undefined && isObject(value))
        for (const note of this.besideText(value, text))
          this.notes.found.push(`${this.spent} ${note}`);
      return quoted(text);
    }
    if (value === null || value === undefined) return String(value);
    if (typeof value === 'symbol') return this.encodeSymbol(value, 'a symbol');
    if (typeof value !== 'object') throw this.unusable(`a ${typeof value}`);
    return this.within(value, () => this.encodeObject(value));
  }

  private encodeNumber(text: string): string {
    this.spend(text.length + 1);
    return `"${text}"`;
  }

  /** Gives what `encodeObject` would. */
  private encodePlain(value: object, names: string[] | undefined): string {
    this.spend(1);
    this.enter(value);
    const id = this.objects++;
    const text =
      names === undefined
        ? `[${this.encodeItems(value as unknown[])}]`
        : `{${this.encodeNamed(value as Fields, names, id)}}`;
    this.path.pop();
    return text;
  }

  private enter(value: object): void {
    if (this.path.includes(value)) throw this.unusable('a cycle');
    if (this.path.push(value) > MAX_DEPTH) throw oversized(this.where, this.place(1));
  }

  private encodeItems(items: readonly unknown[]): string {
    let text = '';
    for (let i = 0; i < items.length; i++)
      text += (i === 0 ? '' : ',') + this.encodeAt(i, items[i]);
    return text;
  }

  /** The fields that have a name and a value. */
  private encodeNamed(value: Fields, names: readonly string[], id: number): string {
    const order = fieldOrderOf(names.filter((name) => value[name] !== undefined));
    const { sorted, labels } = order;
    const note = order.noteFor(id);
    if (note !== undefined) this.notes?.found.push(note);
    let text = '';
    for (let i = 0; i < sorted.length; i++) {
      const name = sorted[i] as string;
      this.spend(name.length + 1);
      text += `${labels[i]}${this.encodeAt(name, value[name])},`;
    }
    return text;
  }

  private encodeAt(step: number | string, value: unknown): string {
    this.steps.push(step);
    const text = this.encode(value);
    this.steps.pop();
    return text;
  }

  /** Says where the encoder is, in brackets. Without the indexes, one cause gives one warning. */
  private place(depth = MAX_DEPTH): string {
    const { role = 'value' } = this.notes ?? {};
    const steps = [...this.steps];
    const number = role === 'arguments' ? Number(steps.shift() ?? 0) + 1 : 1;
    const path = steps
      .slice(0, depth)
      .reduce<string>(
        (way, step) => (typeof step === 'number' ? `${way}[]` : pathTo(way, step, false)),
        '',
      );
    const parts = [role !== 'value' && `argument ${number}`, path && `at \`${path}\``].filter(
      Boolean,
    );
    return parts.length === 0 ? '' : ` (${parts.join(' ')})`;
  }

  private encodeSymbol(symbol: symbol, what: string): string {
    const name = Symbol.keyFor(symbol);
    if (name === undefined) throw this.unusable(what);
    return `@${this.encode(name)}`;
  }

  private encodeObject(value: object): string {
    if (isThenable(value)) throw this.unusable('a promise');
    const label = labelOfClass(value);
    const id = this.objects++;
    const items = Array.isArray(value)
      ? `[${this.encodeEach(value).join()}]`
      : this.encodeBuiltIn(value, id);
    if (items === undefined) return label + this.encodeFields(value, id);
    if (this.notes === undefined) return label + items;
    const facts = inheritedFacts(value);
    if (facts.hasPrivateState && !WEB_CLASS.test(facts.name))
      throw this.unusable(`an instance of ${facts.name} with private fields`);
    this.noteHidden(value, id);
    return label + items;
  }

  private encodeBuiltIn(value: object, id: number): string | undefined {
    if (ArrayBuffer.isView(value)) {
      return this.encodeBytes(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    }
    switch (tagOf(value)) {
      case 'ArrayBuffer':
        return this.encodeBytes(new Uint8Array(value as ArrayBuffer));
      case 'Map':
      case 'Set':
        return `(${this.sorted(this.encodeEach(value as Iterable<unknown>), id).join()})`;
      case 'URLSearchParams':
      case 'Headers':
        return `[${this.encodeEach(value as Iterable<unknown>).join()}]`;
      default:
        return undefined;
    }
  }

  private encodeEach(items: Iterable<unknown>): string[] {
    const encoded: string[] = [];
    for (const item of items) encoded.push(this.encodeAt(encoded.length, item));
    return encoded;
  }

  private encodeBytes(bytes: Uint8Array): string {
    this.spend(bytes.length);
    return `<${btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))}>`;
  }

  /** Encodes own enumerable fields. Other state is a note, or in the text if there are none. */
  private encodeFields(value: object, id: number): string {
    const facts = inheritedFacts(value);
    const kind = isPlain(facts) ? undefined : singleUseKind(facts, value);
    if (kind !== undefined) throw this.unusable(kind);
    const names = Object.keys(value);
    const symbols = enumerableSymbolsOf(value);
    const fields = this.encodeNamed(value as Fields, names, id);
    const bySymbol = symbols.flatMap((symbol) => {
      const [name, field] = [
        this.encodeSymbol(symbol, 'a symbol-keyed property'),
        (value as Fields)[symbol],
      ];
      return field === undefined ? [] : `${name}:${this.encode(field)},`;
    });
    const text = `{${fields}${this.sorted(bySymbol, id).join('')}}`;
    const isBare = names.length + symbols.length === 0;
    // `otherState` has the named data of an ordinary instance.
    const isLeftOut = (name: PropertyKey): boolean =>
      isPlain(facts) ||
      facts.builtIn !== 'Object' ||
      typeof name === 'symbol' ||
      typeof ownField(value, name) === 'function';
    if (this.notes !== undefined)
      this.noteHidden(value, id, hiddenFieldsOf(value).filter(isLeftOut));
    if (isPlain(facts) || (!isBare && this.notes === undefined)) return text;
    const rest = this.otherState(value, isBare);
    if (rest === undefined) return text;
    if (isBare) return text + this.encode(rest);
    this.notes?.found.push(`${id} ${this.encode(rest)}`);
    return text;
  }

  /** Calls getters only if fields are not enough, since one may do work, like a lazy relation. */
  private otherState(value: object, isBare: boolean): object | undefined {
    const tag = tagOf(value);
    if (tag === 'RegExp')
      return [(value as RegExp).source, (value as RegExp).flags, (value as RegExp).lastIndex];
    if (tag === 'Error')
      return [(value as Error).name, (value as Error).message, (value as Error).cause];
    const { name: owner, hasPrivateState, hasMethods, getters } = inheritedFacts(value);
    const mustShow = hasPrivateState || (isBare && (hasMethods || tag !== 'Object'));
    // The getters of a built-in object, such as a Blob, do not show what it holds.
    const state = (mustShow || isBare) && tag === 'Object' ? shownState(value) : {};
    const isShown = Object.keys(state).length > 0;
    for (const name in value)
      if (!Object.hasOwn(value, name) && tag === 'Object') addData(state, value, name);
    for (const name of Object.getOwnPropertyNames(value))
      if (!isEnumerable(value, name)) addData(state, value, name);
    const isEmpty = Object.keys(state).length === 0;
    if (hasPrivateState ? !isShown : isEmpty && (mustShow || (isBare && getters.length > 0))) {
      const what = isBare ? 'no visible fields' : 'private fields that no getter or toJSON() shows';
      throw this.unusable(`an instance of ${owner} with ${what}`);
    }
    return isEmpty ? undefined : state;
  }

  /** Sorts the items, and records their original order in a note if it was different. */
  private sorted(items: string[], id: number): string[] {
    if (items.every((item, i) => i === 0 || (items[i - 1] as string) <= item)) return items;
    this.notes?.found.push(`${id} ${JSON.stringify(items)}`);
    return items.sort();
  }

  /** Enforces the size limit while encoding, so that a huge or repetitive structure fails early. */
  private spend(length: number): void {
    this.spent += length;
    if (this.spent > MAX_BYTES) throw oversized(this.where, this.place(1));
  }

  private unusable(what: string): CacheKeyError {
    return new UnusableKeyError(this.where, withPlace(REASONS.unusableKey(what), this.place()));
  }
}

/** What stands before an array, an object or a DTO whose text is just its items or fields. Undefined for any other. */
function labelIfPlain(value: object, names: readonly string[] | undefined): string | undefined {
  const { toJSON, then } = value as Fields;
  const prototype = prototypeOf(value);
  if (toJSON !== undefined || then !== undefined) return undefined;
  if (names === undefined)
    return prototype === Array.prototype && Reflect.ownKeys(value).at(-1) === 'length'
      ? ''
      : undefined;
  if (Object.getOwnPropertySymbols(value).length > 0) return undefined;
  if (names.length < Object.getOwnPropertyNames(value).length) return undefined;
  if (prototype === Object.prototype) return '';
  const { builtIn, members, hasPrivateState, passesOnFields } = factsOf(value);
  const hasOnlyFields =
    builtIn === 'Object' &&
    members.size === 1 &&
    members.has('constructor') &&
    !hasPrivateState &&
    !passesOnFields;
  return hasOnlyFields ? labelOfClass(value) : undefined;
}

function labelOfClass(value: object): string {
  const { name } =
    (prototypeOf(value) as { constructor?: { name: string } } | null)?.constructor ?? Object;
  return name === 'Object' || name === 'Array' ? '' : quoted(name);
}

function enumerableSymbolsOf(value: object): symbol[] {
  return Object.getOwnPropertySymbols(value).filter((symbol) => isEnumerable(value, symbol));
}

function addData(state: object, value: object, name: string): void {
  const field = (value as Fields)[name];
  if (typeof field !== 'function')
    Object.defineProperty(state, name, { value: field, enumerable: true, configurable: true });
}
