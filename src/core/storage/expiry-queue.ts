import { LinkedList } from '../support/linked-list.js';
import type { Entry, EntryDetails } from './entry.js';
import { ExpiryHeap } from './expiry-heap.js';

/**
 * Entries ordered by expiry time. With a single ttl they arrive in that order, and go in a list at
 * constant cost. Only those that arrive out of order go in the heap.
 */
export class ExpiryQueue {
  size = 0;
  private readonly list = new LinkedList<EntryDetails>();
  private readonly heap = new ExpiryHeap();

  /** The entry that expires first. */
  get first(): Entry | undefined {
    const listed = this.list.oldest?.entry;
    const heaped = this.heap.first;
    if (listed === undefined) return heaped;
    return heaped !== undefined && heaped.expiresAt < listed.expiresAt ? heaped : listed;
  }

  add(entry: Entry): void {
    const { details } = entry;
    const newest = this.list.newest?.entry;
    this.size++;
    if (newest !== undefined && newest.expiresAt > entry.expiresAt) return this.heap.add(entry);
    details.entry = entry;
    this.list.push(details);
  }

  remove(entry: Entry): void {
    this.size--;
    if (entry.details.heapIndex < 0) this.list.remove(entry.details);
    else this.heap.remove(entry);
  }
}
