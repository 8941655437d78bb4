import { CacheConfigError } from '../errors.js';
import type { CacheType } from './cache-type.js';
import type { EntryRules } from './create-entry.js';

export function requireKeyName(
  type: CacheType,
  name: string,
  where: string,
  names = type.keyNames,
): void {
  if (typeof name === 'string' && names.has(name)) return;
  const known = [...names].filter((other) => other !== undefined);
  throw new CacheConfigError(
    `${where}: the type '${type.name}' has no alternate key named '${String(name)}'. ` +
      (known.length > 0 ? `It has: ${known.join(', ')}.` : 'Name it in `alternateKeys`.'),
  );
}

export function requirePrimaryKey(
  type: CacheType,
  rules: EntryRules,
  where: string,
  what: string,
): void {
  if ((rules.primaryKey ?? type.settings.primaryKey) !== undefined) return;
  throw new CacheConfigError(
    `${where}: ${what} needs a \`primaryKey\` on the type '${type.name}'.`,
  );
}
