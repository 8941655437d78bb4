/** Slot 0 is the ring's sentinel: the oldest slot follows it, and the newest precedes it. */
export const NO_SLOT = 0;
const FIRST_CAPACITY = 16;

/**
 * Allocates slot numbers, and keeps them in LRU order. Links in a typed array, unlike objects that
 * point to each other, give the garbage collector no work, and lie close together in memory.
 */
export class SlotOrder {
  /** For slot `n`, the next older slot is at `2n`, and the next newer at `2n + 1`. */
  private links = new Int32Array(2 * FIRST_CAPACITY);
  private readonly free: number[] = [];
  private unused = NO_SLOT + 1;

  get capacity(): number {
    return this.links.length / 2;
  }

  get oldest(): number {
    return this.links[2 * NO_SLOT + 1] as number;
  }

  /** Allocates a free slot, and makes it the newest. */
  take(): number {
    const slot = this.free.pop() ?? this.unused++;
    const { links } = this;
    if (2 * slot === links.length) (this.links = new Int32Array(2 * links.length)).set(links);
    append(this.links, slot);
    return slot;
  }

  giveBack(slot: number): void {
    unlink(this.links, slot);
    this.free.push(slot);
  }

  makeNewest(slot: number): void {
    const { links } = this;
    unlink(links, slot);
    append(links, slot);
  }

  /** Maps the slots in use, oldest first. */
  map<T>(pick: (slot: number) => T): T[] {
    const picked: T[] = [];
    for (let slot = this.oldest; slot !== NO_SLOT; slot = this.links[2 * slot + 1] as number)
      picked.push(pick(slot));
    return picked;
  }
}

function unlink(links: Int32Array, slot: number): void {
  const older = links[2 * slot] as number;
  const newer = links[2 * slot + 1] as number;
  links[2 * older + 1] = newer;
  links[2 * newer] = older;
}

function append(links: Int32Array, slot: number): void {
  const newest = links[2 * NO_SLOT] as number;
  links[2 * newest + 1] = slot;
  links[2 * slot] = newest;
  links[2 * slot + 1] = NO_SLOT;
  links[2 * NO_SLOT] = slot;
}
