/*
 * A time that a load gives to its database may be the clock, and then the result changes with no write. It is
 * a plain value only if the load has it from its own key, or from rows that it has read.
 */

/** One time, as some text has it. */
export interface TimeValue {
  readonly text: string;
  /** What it may mean, in milliseconds. A time without a zone has two meanings, and one in an unknown format none. */
  readonly instants: readonly number[];
  /** It is a number, which may be a count of seconds or milliseconds, or no time at all. */
  readonly isNumber: boolean;
}

export type Rows = readonly (readonly (string | null)[])[];

const SHORTEST = 'YYYY-MM-DD'.length;
/** To search more characters would block the process. A time that is in the rest counts as the clock. */
const MAX_SEARCHED = 500_000;
/** Time zones and a day's rounding put the clock this far from now. */
const NEAR_MS = 2 * 24 * 60 * 60 * 1000;
const MINUTE_MS = 60_000;
const TIMES =
  /(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d(?::?\d\d)?)?)?|(?<![\w.-])(\d{10}(?:\d{3})?)(?:\.\d+)?(?![\w-])/g;

/** Each time in ISO 8601, and each number that has as many digits as today's seconds or milliseconds. */
export function timesIn(text: string): TimeValue[] {
  if (text.length < SHORTEST) return [];
  return Array.from(text.matchAll(TIMES), ([found, day, hour = '00:00', zone, digits]) => {
    if (digits !== undefined) {
      const instant = Math.floor(Number(found) * (digits.length === SHORTEST ? 1000 : 1));
      return { text: found, instants: [instant], isNumber: true };
    }
    const zones = zone === undefined ? ['Z', ''] : [zone.length === 3 ? `${zone}:00` : zone];
    const instants = zones
      .map((each) => Date.parse(`${day}T${hour}${each}`))
      .filter(Number.isFinite);
    return { text: found, instants, isNumber: false };
  });
}

export function isNearNow({ instants }: TimeValue, withinMs = NEAR_MS): boolean {
  return instants.some((instant) => Math.abs(instant - Date.now()) <= withinMs);
}

/** Whether a text, such as a key or a cell, has this time in any spelling. */
export function hasTime(text: string, time: TimeValue): boolean {
  const isSame = ({ instants }: TimeValue): boolean =>
    instants.some((it) => time.instants.includes(it));
  if (time.instants.length > 0) return timesIn(text).some(isSame);
  for (let at = text.indexOf(time.text); at >= 0; at = text.indexOf(time.text, at + 1)) {
    const around = text.charAt(at - 1) + text.charAt(at + time.text.length);
    if (!/[\w.-]/.test(around)) return true;
  }
  return false;
}

/** The times in the rows that one run has read. Rows are searched only once a time is in question. */
export class TimesRead {
  private readonly unsearched: Rows[] = [];
  private readonly instants = new Set<number>();
  private searched = 0;

  add(rows: Rows): void {
    this.unsearched.push(rows);
  }

  has(time: TimeValue): boolean {
    // A rounded clock, such as today's date, may well be in a row by chance.
    if (isNearNow(time) && time.instants.some((it) => it % MINUTE_MS === 0)) return false;
    for (const cell of this.unsearched.splice(0).flat(2)) {
      if (cell === null || cell.length < SHORTEST || (this.searched += cell.length) > MAX_SEARCHED)
        continue;
      for (const { instants } of timesIn(cell)) for (const it of instants) this.instants.add(it);
    }
    return time.instants.some((it) => this.instants.has(it));
  }
}
