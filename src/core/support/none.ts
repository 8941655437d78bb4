/** The one empty list, so that nothing is allocated to say "none". */
export const NONE: readonly never[] = [];
