/** Slot 0 is the ring's sentinel: the oldest slot follows it, and the newest precedes it. */
export const NO_SLOT = 0;
const FIRST_CAPACITY = 16;

/**
 * A list of slot numbers. Links in a typed array, unlike objects that point to each other, give the
 * garbage collector no work, and lie close together in memory.
 */
export class SlotList {
  /** For slot `n`, the next older slot is at `2n`, and the next newer at `2n + 1`. */
  private links = new Int32Array(2 * FIRST_CAPACITY);

  /** No slot that it has had is as high as this. */
  get capacity(): number {
    return this.links.length / 2;
  }

  get oldest(): number {
    return this.links[1] as number;
  }

  get newest(): number {
    return this.links[0] as number;
  }

  push(slot: number): void {
    if (slot >= this.capacity) this.grow(slot);
    append(this.links, slot);
  }

  remove(slot: number): void {
    unlink(this.links, slot);
  }

  makeNewest(slot: number): void {
    const { links } = this;
    unlink(links, slot);
    append(links, slot);
  }

  newerThan(slot: number): number {
    return this.links[2 * slot + 1] as number;
  }

  /** Maps its slots, oldest first. */
  map<T>(pick: (slot: number) => T): T[] {
    const picked: T[] = [];
    for (let slot = this.oldest; slot !== NO_SLOT; slot = this.newerThan(slot))
      picked.push(pick(slot));
    return picked;
  }

  private grow(slot: number): void {
    const { links } = this;
    (this.links = new Int32Array(2 * capacityFor(slot))).set(links);
  }
}

/** Allocates slot numbers, and keeps them in LRU order. */
export class SlotOrder extends SlotList {
  private readonly free: number[] = [];
  private unused = NO_SLOT + 1;

  /** Allocates a free slot, and makes it the newest. */
  take(): number {
    const slot = this.free.pop() ?? this.unused++;
    this.push(slot);
    return slot;
  }

  giveBack(slot: number): void {
    this.remove(slot);
    this.free.push(slot);
  }
}

/** An array of a number for each slot, or a longer copy if it does not reach this one. */
export function withRoomFor(
  slot: number,
  numbers: Float64Array<ArrayBuffer>,
  initial: number,
): Float64Array<ArrayBuffer> {
  if (slot < numbers.length) return numbers;
  const longer = new Float64Array(capacityFor(slot)).fill(initial);
  longer.set(numbers);
  return longer;
}

/** It doubles, so that growing costs little. */
function capacityFor(slot: number): number {
  return Math.max(FIRST_CAPACITY, 2 ** (32 - Math.clz32(slot)));
}

// A shift, unlike a product, needs no check for overflow.
function unlink(links: Int32Array, slot: number): void {
  const older = links[slot << 1] as number;
  const newer = links[(slot << 1) | 1] as number;
  links[(older << 1) | 1] = newer;
  links[newer << 1] = older;
}

function append(links: Int32Array, slot: number): void {
  const newest = links[0] as number;
  links[(newest << 1) | 1] = slot;
  links[slot << 1] = newest;
  links[(slot << 1) | 1] = 0;
  links[0] = slot;
}
