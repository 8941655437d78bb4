import type { CallKey } from '../keys/call-key.js';
import type { TokenRow } from '../keys/token-row.js';

const FIRST_ROOM = 64;
/** To compare a longer key saves little, and to keep its arguments costs much. */
const LONGEST_KEY = 2000;

/** A leaf with a row and its `CallKey`, or a branch on the token at index `at`. */
class MemoNode {
  at = 0;
  branches: Map<unknown, MemoNode> | undefined = undefined;

  constructor(
    readonly row: TokenRow,
    readonly callKey: CallKey,
  ) {}
}

/**
 * Memoizes the `CallKey` of a method's object arguments, so that a hit need not encode them. A
 * search follows only the tokens that tell the rows apart, and then compares one row in full. The
 * memo does not depend on the entries, so no write has to invalidate it.
 */
export class CallKeyMemo {
  private root: MemoNode | undefined = undefined;
  private count = 0;

  readonly clear = (): void => void (this.root = undefined);

  find(row: TokenRow): CallKey | undefined {
    let node = this.root;
    while (node?.branches !== undefined) node = node.branches.get(row[node.at]);
    return node !== undefined && firstMismatch(node.row, row) < 0 ? node.callKey : undefined;
  }

  /** @param entries - The size of the type's cache. The memo is reset at about twice that size. */
  remember(row: TokenRow, callKey: CallKey, entries: number): void {
    if (String(callKey.key).length > LONGEST_KEY) return;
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

/** No row is a prefix of another, so the lengths need no comparing. */
function firstMismatch(a: TokenRow, b: TokenRow): number {
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return i;
  return -1;
}
