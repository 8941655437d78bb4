import { checkValue, SIZE } from '../options/checks.js';
import { type Linked, LinkedList } from '../support/linked-list.js';

interface Node<K, V> extends Linked<Node<K, V>> {
  key: K;
  value: V;
}

/**
 * A `Map` that drops its least recently used entry when it is full. Keys compare as in a `Map`,
 * and there are no events. Iteration runs over a snapshot, oldest first.
 */
export class LruMap<K, V> implements Iterable<[K, V]> {
  private readonly nodes = new Map<K, Node<K, V>>();
  private order = new LinkedList<Node<K, V>>();
  private readonly maxSize: number;

  /** @param maxSize - `0` or `null` is unbounded. */
  constructor(maxSize: number | null) {
    checkValue('LruMap', '`maxSize`', maxSize, SIZE);
    this.maxSize = maxSize || Infinity;
  }

  get size(): number {
    return this.nodes.size;
  }

  get [Symbol.toStringTag](): string {
    return 'LruMap';
  }

  /** Gives the value, and makes it the newest. */
  get(key: K): V | undefined {
    const node = this.nodes.get(key);
    if (node === undefined) return undefined;
    this.order.makeNewest(node);
    return node.value;
  }

  /** Gives the value, and leaves the order alone. */
  peek(key: K): V | undefined {
    return this.nodes.get(key)?.value;
  }

  has(key: K): boolean {
    return this.nodes.has(key);
  }

  set(key: K, value: V): this {
    const { nodes, order } = this;
    let node = nodes.get(key);
    if (node === undefined) {
      if (nodes.size < this.maxSize) {
        node = { key, value, older: undefined, newer: undefined };
        order.push(node);
      } else {
        // The evicted node is used again, so a full map allocates nothing.
        node = order.oldest as Node<K, V>;
        nodes.delete(node.key);
        node.key = key;
      }
      nodes.set(key, node);
    }
    node.value = value;
    order.makeNewest(node);
    return this;
  }

  delete(key: K): boolean {
    const node = this.nodes.get(key);
    if (node !== undefined) this.order.remove(node);
    return this.nodes.delete(key);
  }

  clear(): void {
    this.nodes.clear();
    this.order = new LinkedList();
  }

  forEach(fn: (value: V, key: K, map: this) => void, thisArg?: unknown): void {
    for (const [key, value] of this) fn.call(thisArg, value, key, this);
  }

  keys(): IterableIterator<K> {
    return this.snapshot((node) => node.key);
  }

  values(): IterableIterator<V> {
    return this.snapshot((node) => node.value);
  }

  entries(): IterableIterator<[K, V]> {
    return this.snapshot((node) => [node.key, node.value]);
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  private snapshot<T>(pick: (node: Node<K, V>) => T): IterableIterator<T> {
    return this.order.toArray().map(pick).values();
  }
}
