import type { CallKey } from '../keys/call-key.js';
import type { TokenRow } from '../keys/token-row.js';

const FIRST_ROOM = 64;

/** A row with its callKey, or else a place at which the rows below it differ. */
class MemoNode {
  at = 0;
  branches: Map<unknown, MemoNode> | undefined = undefined;

  constructor(
    readonly row: TokenRow,
    readonly callKey: CallKey,
  ) {}
}

/**
 * Remembers what a method's structural arguments ask for, so that a hit need not build its key's
 * text. A search looks only at the tokens that tell the rows apart, and then compares one row whole.
 * Nothing here depends on the entries, so no write concerns it.
 */
export class CallKeyMemo {
  private root: MemoNode | undefined = undefined;
  private count = 0;

  find(row: TokenRow): CallKey | undefined {
    let node = this.root;
    while (node?.branches !== undefined) node = node.branches.get(row[node.at]);
    return node !== undefined && firstMismatch(node.row, row) < 0 ? node.callKey : undefined;
  }

  /** @param entries - How many its type holds. It starts afresh when it has twice as many. */
  remember(row: TokenRow, callKey: CallKey, entries: number): void {
    const leaf = new MemoNode(row, callKey);
    if (this.root === undefined || ++this.count > 2 * entries + FIRST_ROOM) {
      [this.root, this.count] = [leaf, 1];
      return;
    }
    let node = this.root;
    while (node.branches !== undefined) {
      const next = node.branches.get(row[node.at]);
      if (next === undefined) return void node.branches.set(row[node.at], leaf);
      node = next;
    }
    const at = firstMismatch(node.row, row);
    if (at < 0) return;
    node.at = at;
    node.branches = new Map([
      [node.row[at], new MemoNode(node.row, node.callKey)],
      [row[at], leaf],
    ]);
  }
}

/** No row begins another, so the length needs no comparing. */
function firstMismatch(a: TokenRow, b: TokenRow): number {
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return i;
  return -1;
}
