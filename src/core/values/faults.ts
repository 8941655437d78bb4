/** Something in a value that keeps it from being cached. */
export interface ValueFault {
  readonly kind: 'single-use' | 'managed' | 'not-copyable';
  /** What it is and where, with none of the value's data: "a stream at `files[0].body`". */
  readonly what: string;
  readonly remedy: string;
}

export const REMEDIES = {
  singleUse: 'Cache the data that it is made from',
  promise: 'Await it in the method',
  managed: 'Return plain data, such as `serialize(entity)`',
  document: 'Return plain data, with `lean()` or `toObject()`',
  member: 'Return plain data, or define the member on the class, where it can use `this`',
  hidden:
    "Return plain data, or list the class in the registry's `immutable` if its instances never change",
  plain: 'Return plain data',
};

export function notCopyable(what: string, remedy: string): ValueFault {
  return { kind: 'not-copyable', what, remedy };
}
