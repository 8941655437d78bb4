import type { FieldDescription, ServerMessage } from './pg/internals.js';

/** Beyond this, an entry depends on its whole table anyway. */
const MAX_ROWS = 10_000;

type WireRow = readonly (string | null)[];

/** A text, and its parameters as they went on the wire. */
export interface SentText {
  /** Undefined if it was sent or prepared before the tap was there. */
  readonly text: string | undefined;
  readonly parameters: readonly unknown[];
}

/** How one statement succeeded. */
export interface Reply {
  readonly tag: string;
  readonly rowCount: number | null;
  readonly fields: readonly FieldDescription[];
  readonly rows: readonly WireRow[] | undefined;
}

/** One call of `client.query`: what it sent, and what came back until the server was ready again. */
export class Exchange {
  /** What each listener knows of it. A `WeakMap` would cost more than all the rest. */
  [listener: symbol]: unknown;
  readonly requests: SentText[] = [];
  readonly replies: Reply[] = [];
  error: Pick<ServerMessage, 'code' | 'where'> | undefined;
  /** At its end: `I` for idle, `T` in a transaction, `E` in a failed one. */
  status: string | undefined;
  /** Set by a listener that wants them, when it hears that the exchange was sent. */
  keepsRows = false;
  #fields: readonly FieldDescription[] = [];
  #rows: WireRow[] | undefined;

  /**
   * @param isWhole - Its rows and their count come in one piece, unlike a cursor's.
   * @param asksForArrays - It wants arrays and brings type parsers, as Prisma and Drizzle do.
   */
  constructor(
    readonly isWhole: boolean,
    readonly asksForArrays = false,
  ) {}

  describe(fields: readonly FieldDescription[]): void {
    const isText = fields.every((field) => field.format === 'text');
    this.#fields = fields;
    this.#rows = this.keepsRows && this.isWhole && isText ? [] : undefined;
  }

  addRow(row: WireRow): void {
    if (this.#rows && this.#rows.push(row) > MAX_ROWS) this.#rows = undefined;
  }

  complete(tag: string): void {
    const count = this.isWhole ? Number(tag.slice(tag.lastIndexOf(' ') + 1)) : NaN;
    const rowCount = Number.isNaN(count) ? null : count;
    this.replies.push({ tag, rowCount, fields: this.#fields, rows: this.#rows });
    this.#fields = [];
    this.#rows = undefined;
  }
}
