import { keyText } from '../keys/key-text.js';
import { unlessThrown } from '../support/async.js';
import { hashOf } from '../support/hash.js';
import { pathTo } from '../support/paths.js';
import { isObject, isProxy, ownFields } from '../values/reflection.js';

/** A part of a call's key: how to name it, and its value. */
export type KeyPart = readonly [label: string, value: unknown];

const SAMPLES = 40;
const MAX_DEPTH = 2;
const MAX_PARTS = 60;
const MAX_NAMED = 3;

/** Finds the argument or field that keeps a method's calls from repeating. It keeps only hashes. */
export class KeyVariety {
  private samples = 0;
  private readonly seen = new Map<string, Set<string>>();

  get isFull(): boolean {
    return this.samples >= SAMPLES;
  }

  add(parts: readonly KeyPart[]): void {
    this.samples++;
    for (const [label, value] of parts) this.note(label, '', value, 0);
  }

  /** Names the parts that were new in nearly all calls. */
  describe(): string | undefined {
    const most = Math.max(0, ...Array.from(this.seen.values(), ({ size }) => size));
    if (this.samples < SAMPLES / 4 || most < 0.8 * this.samples) return undefined;
    const labels = [...this.seen].flatMap(([label, { size }]) => (size === most ? label : []));
    // Of a part and its field, the field says more.
    const holds = (label: string, other: string): boolean =>
      other !== label &&
      [' at ', '.'].some((step) => other.startsWith(label.replace(/`$/, '') + step));
    const named = labels.filter((label) => !labels.some((other) => holds(label, other)));
    return `${named.slice(0, MAX_NAMED).join(' and ')} had ${most} values in a sample of ${this.samples} calls`;
  }

  private note(label: string, path: string, value: unknown, depth: number): void {
    const name = path === '' ? label : `${label} at \`${path}\``;
    if (!this.seen.has(name) && this.seen.size >= MAX_PARTS) return;
    this.seen.set(name, (this.seen.get(name) ?? new Set<string>()).add(hashOfValue(value)));
    if (depth === MAX_DEPTH || !isObject(value) || isProxy(value)) return;
    if (Array.isArray(value) || ArrayBuffer.isView(value)) return;
    for (const [field, part] of Object.entries(ownFields(value)))
      this.note(label, pathTo(path, field, false), part, depth + 1);
  }
}

/** One that has no text is in the key by its holder's `toJSON()`, or not at all. */
function hashOfValue(value: unknown): string {
  return hashOf(unlessThrown(() => keyText(value, '')) ?? '');
}
