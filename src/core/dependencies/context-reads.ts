/* How the app's adapter tells of a read of the request's context, and how a `vary` is asked without counting as one. */
import { variantOf } from '../keys/variants.js';
import type { Reason } from '../reasons/reason.js';
import { unlessThrown } from '../support/async.js';
import type { VariantCondition } from './dependencies.js';
import { runAround } from './tracked-run.js';

/** Set while a `vary` is asked, to what it has read so far. That is told by its variant, and is no read by a load. */
let readByVary: string[] | undefined;

/** Whether anyone wants to hear of `noteContextRead`. */
export function isContextFollowed(): boolean {
  return readByVary !== undefined || runAround() !== undefined;
}

export function noteContextRead(reason: Reason, field = ''): void {
  if (readByVary === undefined) runAround()?.add({ contextReads: [{ field, reason }] });
  else readByVary.push(field);
}

/** @param fields - Gets the fields of the context that it reads. */
export function askVary(
  vary: () => unknown,
  instance: unknown,
  where: string,
  fields: string[] = [],
): string | null {
  const outer = readByVary;
  readByVary = fields;
  try {
    return variantOf(vary, instance, where);
  } finally {
    readByVary = outer;
  }
}

export function fieldsReadBy({ vary, instance }: VariantCondition): string[] {
  const fields: string[] = [];
  unlessThrown(() => askVary(vary, instance, '', fields));
  return fields;
}

/** Whether the present caller is in all these variants. */
export function callerIsIn(variants: readonly VariantCondition[]): boolean {
  try {
    return variants.every(
      ({ vary, instance, isRequestScoped, variant }) =>
        !isRequestScoped && askVary(vary, instance, '') === variant,
    );
  } catch {
    return false;
  }
}
