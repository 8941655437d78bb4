/**
 * 52 bits from two multiplicative lanes. A collision costs only a miss, and a digest from
 * `node:crypto` would hide no more, since whoever can guess a value can hash it too.
 */
export function hashOf(text: string): string {
  let a = 0x2545f491;
  let b = text.length;
  for (let i = 0; i < text.length; i++) {
    a = Math.imul(a ^ text.charCodeAt(i), 0x9e3779b1);
    a ^= a >>> 15;
    b = Math.imul(b + a, 0x85ebca6b);
    b ^= b >>> 13;
  }
  return ((a + b) >>> 6).toString(36) + (Math.imul(b, 0xc2b2ae35) >>> 6).toString(36);
}

/** 30 bits, which V8 keeps without an allocation. */
export function smallHashOf(text: string, seed = 0): number {
  let hash = seed;
  for (let i = 0; i < text.length; i++)
    hash = Math.imul(hash ^ (hash >>> 15) ^ text.charCodeAt(i), 0x9e3779b1);
  return hash >>> 2;
}
