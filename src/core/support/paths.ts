/* How a message names a place inside a value or an argument, such as `items[0].title`. */

/** The property names that a path may show. Others may be data, as in a record keyed by email. */
const FIELD_NAME = /^[A-Za-z_$][\w$]{0,39}$/;

/** A path with one more step. */
export function pathTo(path: string, name: PropertyKey | undefined, isIndex: boolean): string {
  if (typeof name !== 'string') return `${path}[?]`;
  if (isIndex && /^\d+$/.test(name)) return `${path}[${name}]`;
  return FIELD_NAME.test(name) ? `${path}${path && '.'}${name}` : `${path}[?]`;
}

export function withoutIndexes(path: string): string {
  return path.replace(/\[\d+\]/g, '[]');
}
