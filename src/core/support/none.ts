/** A shared empty array, to avoid allocating one each time. */
export const NONE: readonly never[] = [];
