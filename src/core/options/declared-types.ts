/**
 * Declare your types here, and values, events and decorated methods are typed by the type's name.
 *
 * ```ts
 * declare module 'nestjs-lru-cache' {
 *   interface CacheTypes { User: User }
 * }
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- users add the members
export interface CacheTypes {}

/** The value of a type that `CacheTypes` does not declare: whatever the user annotates it as. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- `unknown` would reject annotations
export type Untyped = any;

/** A type's name. Declared names are suggested, and any other is allowed. */
export type TypeName = (keyof CacheTypes & string) | (string & {});

/** The value that `CacheTypes` declares for a type. */
export type ValueOf<T extends string> = T extends keyof CacheTypes ? CacheTypes[T] : Untyped;
