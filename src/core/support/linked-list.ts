export interface Linked<T> {
  older: T | undefined;
  newer: T | undefined;
}

/** A doubly linked list whose nodes carry their own links. */
export class LinkedList<T extends Linked<T>> {
  oldest: T | undefined = undefined;
  newest: T | undefined = undefined;

  push(node: T): void {
    const { newest } = this;
    node.older = newest;
    if (newest === undefined) this.oldest = node;
    else newest.newer = node;
    this.newest = node;
  }

  remove(node: T): void {
    const { older, newer } = node;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.newest = older;
    else newer.older = older;
    node.older = node.newer = undefined;
  }

  /** A copy, oldest first, which stays as it is when the list changes. */
  toArray(): T[] {
    const nodes: T[] = [];
    for (let node = this.oldest; node !== undefined; node = node.newer) nodes.push(node);
    return nodes;
  }
}
