import type { Catalog } from '../catalog/catalog.js';

/** These change how a value is printed, read or converted, or what a function makes of it. */
const FORMATS =
  `timezone timezone_abbreviations datestyle intervalstyle extra_float_digits bytea_output
  lc_monetary lc_numeric lc_time default_text_search_config xmlbinary xmloption quote_all_identifiers`.split(
    /\s+/,
  );
const OTHERS = `array_nulls transform_null_equals standard_conforming_strings client_encoding
  gin_fuzzy_search_limit`.split(/\s+/);

/** The server's settings that can change a result, apart from the role and the search path. */
export const RESULT_SETTINGS: readonly string[] = [...FORMATS, ...OTHERS];

/**
 * Whether a setting can change the result of a statement that does not ask for it. An extension's settings
 * start with its name.
 */
export function changesResults(name: string, catalog: Catalog | undefined): boolean {
  const dot = name.indexOf('.');
  if (dot < 0) return RESULT_SETTINGS.includes(name);
  return catalog?.extensions.has(name.slice(0, dot)) ?? false;
}

/** Whether such a setting matters only to a statement that `mayFormat`. */
export function onlyFormats(name: string): boolean {
  return name.includes('.') || FORMATS.includes(name);
}
