import type { Key } from './key-text.js';
import { splitKey } from './variants.js';

/** Equal for keys that a database may take for one: `'Änn '` and `'ann'`, or `'07'` and `7`. */
export function looseKey(key: Key): string {
  const text = splitKey(key).key.trim();
  if (text !== '' && Number.isSafeInteger(Number(text))) return String(Number(text));
  return text
    .normalize('NFKD')
    .replace(/\p{Mark}/gu, '')
    .toLowerCase();
}
