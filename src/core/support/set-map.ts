/** A set of values under each key. A key is forgotten with its last value. */
export class SetMap<K, V> extends Map<K, Set<V>> {
  add(key: K, value: V): void {
    if (!this.get(key)?.add(value)) this.set(key, new Set<V>().add(value));
  }

  remove(key: K, value: V): void {
    const values = this.get(key);
    if (values?.delete(value) && values.size === 0) this.delete(key);
  }
}
