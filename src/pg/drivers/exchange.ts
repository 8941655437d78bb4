import type { AnswerRecorder, FieldDescription, WireRow } from './recorded-answer.js';

/** With more rows than this, an entry depends on the whole table anyway. */
const MAX_ROWS = 10_000;

/** A text, and its parameters as they went on the wire. */
export interface SentText {
  /** Undefined if the text was sent or prepared before the tap was installed. */
  readonly text: string | undefined;
  readonly parameters: readonly unknown[];
}

/** All that a caller says to the server with one statement. */
export interface WireQuery {
  readonly text: string;
  readonly parameters: readonly (string | Buffer | null)[];
  /** The types that it gives its parameters, and the format that it asks for. `''` for the usual. */
  readonly formats: string;
  /** Its answer may be kept, but this time it has to go to the server. */
  readonly mustBeSent?: boolean;
}

/** The result of one successful statement. */
export interface Reply {
  readonly tag: string;
  readonly rowCount: number | null;
  readonly fields: readonly FieldDescription[];
  readonly rows: readonly WireRow[] | undefined;
}

/** One query of a driver's: what it sent, and what came back until the server was ready again. */
export class Exchange {
  /** Each listener's state, under its own symbol. A `WeakMap` would be the tap's largest cost. */
  [listener: symbol]: unknown;
  readonly requests: SentText[] = [];
  readonly replies: Reply[] = [];
  error: { readonly code?: string; readonly where?: string } | undefined;
  /** The final transaction status: `I` idle, `T` in a transaction, `E` in a failed one. */
  status: string | undefined;
  /** A listener that needs the result rows sets this at the `sent` stage. */
  keepsRows = false;
  /** A listener that may answer it from memory sets this when it is queued. */
  isCovered = false;
  /** A listener that may keep the answer sets this at the `sent` stage. */
  recorder: AnswerRecorder | undefined = undefined;
  /** What the driver's adapter must wait for before the server gets the request, and before the caller gets the result. */
  requestHeld: Promise<unknown> | undefined = undefined;
  resultHeld: Promise<unknown> | undefined = undefined;
  private fields: readonly FieldDescription[] = [];
  private rows: WireRow[] | undefined;

  /**
   * @param isWhole - The rows and their count arrive all at once, unlike a cursor's.
   * @param asksForArrays - The query has array rows and its own type parsers (Prisma, Drizzle).
   */
  constructor(
    readonly isWhole: boolean,
    readonly asksForArrays = false,
  ) {}

  get takesRows(): boolean {
    return this.rows !== undefined;
  }

  /** A listener calls this at the `sent` stage. The promise must not reject. */
  holdRequest(until: Promise<unknown> | undefined): void {
    if (until) this.requestHeld = Promise.all([this.requestHeld, until]);
  }

  /** The same at the `finished` stage. A hold that is added while another lasts counts too. */
  holdResult(until: Promise<unknown>): void {
    this.resultHeld = Promise.all([this.resultHeld, until]);
  }

  describe(fields: readonly FieldDescription[]): void {
    const isText = fields.every((field) => field.format === 'text');
    this.recorder?.describe(fields);
    this.fields = fields;
    this.rows = this.keepsRows && this.isWhole && isText ? [] : undefined;
  }

  addRow(row: WireRow): void {
    if (this.rows && this.rows.push(row) > MAX_ROWS) this.rows = undefined;
  }

  complete(tag: string): void {
    const count = this.isWhole ? Number(tag.slice(tag.lastIndexOf(' ') + 1)) : NaN;
    const rowCount = Number.isNaN(count) ? null : count;
    this.recorder?.complete(tag);
    this.replies.push({ tag, rowCount, fields: this.fields, rows: this.rows });
    this.fields = [];
    this.rows = undefined;
  }
}
