import { isNearNow, timesIn, type TimeValue } from '../../../adapter-api.js';
import type { Parameters } from '../statement.js';
import { partsOf, type Term } from './terms.js';

/** A literal's text, or a parameter's number. */
type ValueSource = string | number;

/** A number that is compared by order, and would be a time this close to now, may be the clock less a span. */
const RECENT_MS = 5 * 365 * 24 * 60 * 60 * 1000;
const INTERVAL = /^(?:\s*[-+]?[\d.]+\s*[a-z]+)+\s*$/i;

/** The literals and parameters of one statement, and how it uses them, as far as they may be the clock. */
export class SentValues {
  /** A routine or a view compares a time by order with what may be any of them. */
  areAllOrdered = false;
  /** Those that may be times. */
  private readonly literals = new Set<string>();
  private readonly ordered = new Set<ValueSource>();
  private readonly withTime = new Set<ValueSource>();

  addLiteral(text: string): void {
    if (timesIn(text).length > 0) this.literals.add(text);
  }

  compareByOrder(side: Term): void {
    for (const source of sourcesIn(side)) this.ordered.add(source);
  }

  /** The other side is a time, so each value in this one makes a time, whatever its format. */
  compareWithTime(side: Term): void {
    for (const source of sourcesIn(side)) {
      this.withTime.add(source);
      if (typeof source === 'string') this.literals.add(source);
    }
  }

  /** The times that are compared by order, or are close to now. */
  possibleClocks(parameters: Parameters = []): TimeValue[] {
    const found: TimeValue[] = [];
    for (const text of this.literals) this.collect(text, text, found);
    parameters.forEach((value, i) => this.collect(i + 1, String(value ?? ''), found));
    return found;
  }

  private collect(source: ValueSource, text: string, found: TimeValue[]): void {
    const times = timesIn(text);
    const isTime = this.withTime.has(source);
    const isOrdered = this.areAllOrdered || this.ordered.has(source);
    for (const time of times) {
      const countsAsTime = isTime || !time.isNumber || isNearNow(time, RECENT_MS);
      if (isNearNow(time) || (isOrdered && countsAsTime)) found.push(time);
    }
    if (isTime && times.length === 0 && /[\d\0]/.test(text) && !INTERVAL.test(text))
      found.push({ text, instants: [], isNumber: false });
  }
}

function sourcesIn(side: Term): ValueSource[] {
  const terms = new Set([side]);
  for (const term of terms) for (const part of partsOf(term)) terms.add(part);
  return [...terms].flatMap((term) => {
    const source = term.kind === 'constant' ? term.operand.source : null;
    return source === null ? [] : typeof source === 'string' ? source : source.number;
  });
}
