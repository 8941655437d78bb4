/** Why a result is not stored, or what a warning says. Its words hold no key and no value. */
export interface Reason {
  /** The name of its row in a table of reasons. */
  readonly code: string;
  /** Completes "…, because". Where a warning has no subject, it is the first sentence. */
  readonly cause: string;
  /** What the user can do about it, without the last full stop. */
  readonly remedy: string;
  /** The option with which a result is stored all the same: a `vary`, or a `ttl` on the type or the decorator. */
  readonly liftedBy: 'vary' | 'ttl' | 'none';
  /** Only the report shows it, and nobody is warned. */
  readonly isQuiet: boolean;
  /** Reasons with one topic are warned of once, and counted together. It is the cause without its place. */
  readonly topic: string;
}

type ReasonRow = Pick<Reason, 'cause' | 'remedy'> & Partial<Pick<Reason, 'liftedBy' | 'isQuiet'>>;
type ReasonRows = Record<string, ReasonRow | ((...words: never[]) => ReasonRow)>;
type ReasonTable<Rows> = {
  readonly [Code in keyof Rows]: Rows[Code] extends (...words: infer Words) => unknown
    ? (...words: Words) => Reason
    : Reason;
};

/** Makes a reason of each row. A row that needs words of the moment is a function of those. */
export function tableOfReasons<Rows extends ReasonRows>(rows: Rows): ReasonTable<Rows> {
  const entries = Object.entries(rows).map(([code, row]) => [
    code,
    typeof row === 'function'
      ? (...words: never[]): Reason => reasonOf(code, row(...words))
      : reasonOf(code, row),
  ]);
  return Object.fromEntries(entries) as ReasonTable<Rows>;
}

function reasonOf(
  code: string,
  { cause, remedy, liftedBy = 'none', isQuiet = false }: ReasonRow,
): Reason {
  return { code, cause, remedy, liftedBy, isQuiet, topic: cause };
}

export function isReason(value: object): value is Reason {
  return 'remedy' in value;
}

/** Adds where in a value or an argument the cause lies. A record that is keyed by data has no end of places. */
export function withPlace(reason: Reason, place: string): Reason {
  return { ...reason, cause: reason.cause + place };
}

/** @param subject - What has happened, such as "Users.find runs uncached". */
export function textOfReason({ cause, remedy }: Reason, subject?: string): string {
  return `${subject === undefined ? '' : `${subject}, because `}${cause}. ${remedy}.`;
}
