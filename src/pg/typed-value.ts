/** A parameter for which the driver has named a type. The server reads it as that, and only then converts it. */
export class TypedValue {
  constructor(
    readonly text: string,
    readonly oid: number,
  ) {}

  get length(): number {
    return this.text.length;
  }

  toString(): string {
    return this.text;
  }
}

/** @param oid - As in a `Parse` message, where 0 leaves the type to the server. */
export function withType(value: unknown, oid: number | undefined): unknown {
  return oid && typeof value === 'string' ? new TypedValue(value, oid) : value;
}
