/*
 * CommonJS in both builds, since only `require` loads an optional peer synchronously and resolves
 * it from this package. The module names are literals so that a bundler sees them.
 */
/* eslint-disable @typescript-eslint/no-require-imports */

function unlessMissing(error: unknown, name: string): undefined {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === 'MODULE_NOT_FOUND' && message.includes(`'${name}'`)) return undefined;
  throw error;
}

export function requirePg(): unknown {
  try {
    return require('pg');
  } catch (error) {
    return unlessMissing(error, 'pg');
  }
}

export function requireParser(): unknown {
  try {
    return require('libpg-query');
  } catch (error) {
    return unlessMissing(error, 'libpg-query');
  }
}

/** Version 4 is ESM, which some module loaders refuse to `require`. */
export function requirePostgresJs(): unknown {
  try {
    return require('postgres');
  } catch {
    return undefined;
  }
}
