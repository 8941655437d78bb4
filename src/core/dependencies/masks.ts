/*
 * A mask narrows a dependency, as from a row to some of its columns. It lists endings, and a write counts only
 * if it touches both the name and the name with one of those endings. So one name does the work of many.
 * Code that ignores masks is safe: it only lets more writes count.
 */

/** The endings in one string, so that equal masks are `===`. */
export type Mask = string;
/** A name that it lacks is `UNMASKED`. */
export type Masks = ReadonlyMap<string, Mask>;

export const UNMASKED: Mask = '';
const SEPARATOR = '\0';

export function maskOf(endings: readonly string[]): Mask {
  return endings.join(SEPARATOR);
}

/** The mask that lets through what either does. */
export function unionOfMasks(a: Mask, b: Mask): Mask {
  if (a === b) return a;
  if (a === UNMASKED || b === UNMASKED) return UNMASKED;
  return maskOf([...new Set([...a.split(SEPARATOR), ...b.split(SEPARATOR)])]);
}

/** Whether a write of `name` counts. `isTouched` tells of the write's other names. */
export function passesMask(
  name: string,
  mask: Mask | undefined,
  isTouched: (name: string) => unknown,
): boolean {
  return !mask || mask.split(SEPARATOR).some((ending) => isTouched(name + ending));
}

/** Whether a write counts for any of these names. */
export function isAnyTouched(
  names: Iterable<string>,
  masks: Masks | undefined,
  isTouched: (name: string) => unknown,
): boolean {
  for (const name of names)
    if (isTouched(name) && passesMask(name, masks?.get(name), isTouched)) return true;
  return false;
}
