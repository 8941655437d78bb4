/** Records that are keyed by data have no end of orders, so all are forgotten once they hold this many characters. */
const MAX_KEPT = 50_000;
const MAX_NOTES = 8;
const MAY_NEED_ESCAPE = /[^ !#-[\]-\ud7ff]/;

/** `JSON.stringify`, which is slow to find that there is nothing to escape. */
export function quoted(text: string): string {
  return MAY_NEED_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

/** The names of an object's fields in the order in which it has them, and what a key makes of those. */
export class FieldOrder {
  readonly sorted: readonly string[];
  /** What stands before the value of each of `sorted`. */
  readonly labels: readonly string[];
  private readonly isSorted: boolean;
  private readonly notes: string[] = [];

  constructor(readonly names: readonly string[]) {
    this.sorted = names.toSorted();
    this.labels = this.sorted.map((name) => `${quoted(name)}:`);
    this.isSorted = names.every((name, i) => name === this.sorted[i]);
  }

  /** The note that the object with this number in its key needs, since the text has its fields sorted. */
  noteFor(id: number): string | undefined {
    if (this.isSorted) return undefined;
    const note = this.notes[id] ?? `${id} ${JSON.stringify(this.names)}`;
    if (id < MAX_NOTES) this.notes[id] = note;
    return note;
  }
}

/** By their last names. An app has few orders, and to sort and quote one costs more than the rest of a hit. */
const known = new Map<string | undefined, FieldOrder[]>();
const MAX_ALIKE = 16;
let kept = 0;

export function fieldOrderOf(names: readonly string[]): FieldOrder {
  const last = names[names.length - 1];
  const alike = known.get(last) ?? [];
  for (const order of alike) if (areSame(order.names, names)) return order;
  const order = new FieldOrder(names);
  const size = order.labels.reduce((sum, label) => sum + label.length, 1);
  if ((kept += size) > MAX_KEPT) {
    known.clear();
    kept = 0;
  } else known.set(last, [order, ...alike.slice(0, MAX_ALIKE - 1)]);
  return order;
}

export function areSame(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}
