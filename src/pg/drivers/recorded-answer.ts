import { NONE, type QueryAnswer } from '../../adapter-api.js';
import { groupBy } from '../catalog/tables.js';

/** Measured on Node 20: an array, a cell beside its text, and a field with its name. */
const ROW_BYTES = 60;
const CELL_BYTES = 22;
const FIELD_BYTES = 120;
/** An answer is played back in one go, and a larger one would block the process. */
const MAX_CELLS = 100_000;
const MAX_BYTES = 16_000_000;

export interface FieldDescription {
  readonly name: string;
  readonly tableID: number;
  readonly columnID: number;
  readonly dataTypeID: number;
  readonly dataTypeSize: number;
  readonly dataTypeModifier: number;
  readonly format: string;
}

/** Takes the properties of a `FieldDescription`, in their order. */
type FieldClass = new (...properties: (string | number)[]) => FieldDescription;

/** A row as the server sent it, before any type parser. */
export type WireRow = readonly (string | null)[];

/** Rows as they were on the wire, for a driver that is played bytes. */
export interface EncodedRows {
  /** One character for each byte. */
  readonly messages: string;
  readonly decode: (messages: string) => WireRow[];
}

/** The server's own messages for one statement. They are never changed, and never handed to a caller. */
export class RecordedAnswer implements QueryAnswer {
  constructor(
    readonly fields: readonly FieldDescription[],
    readonly body: readonly WireRow[] | EncodedRows,
    readonly tag: string,
    readonly bytes: number,
    readonly parameterTypes: readonly number[],
  ) {}

  get rows(): readonly WireRow[] {
    const { body } = this;
    return 'decode' in body ? body.decode(body.messages) : body;
  }

  differenceFrom({ fields, rows }: RecordedAnswer): string | undefined {
    if (!areReadAlike(this.fields, fields)) return 'fields';
    const own = this.rows;
    if (own.length !== rows.length) return 'rows.length';
    const unmatched = groupBy(rows, (row) => JSON.stringify(row));
    const at = own.findIndex((row) => !unmatched.get(JSON.stringify(row))?.pop());
    if (at < 0) return undefined;
    const field = fields.find((_, i) => own[at]?.[i] !== rows[at]?.[i]);
    return field === undefined ? `rows[${at}]` : `rows[${at}].${field.name}`;
  }
}

/** Gathers an answer as it arrives. It gives up, and lets go of the rows, if the answer cannot be kept. */
export class AnswerRecorder {
  /** For a driver that has a statement described before it sends the values. */
  parameterTypes: readonly number[] = NONE;
  /** Rows, or else their messages. */
  private rows: (WireRow | string)[] | undefined = [];
  private decode: EncodedRows['decode'] | undefined;
  private bytes = 0;
  private cells = 0;
  private tag: string | undefined;

  /** @param fields - Those of the statement's last answer, which this one shares if they are the same. */
  constructor(
    private readonly maxBytes: number,
    private fields: readonly FieldDescription[] = [],
  ) {}

  describe(fields: readonly FieldDescription[]): void {
    if (areSameFields(this.fields, fields)) return;
    this.fields = copyFields(fields);
    this.bytes += FIELD_BYTES * fields.length;
  }

  /** @param wireBytes - The length of the row's message. */
  addRow(row: WireRow, wireBytes: number): void {
    // A cell that is not text could be changed by the caller who gets it.
    if (row.every(isText)) this.add(row, wireBytes + ROW_BYTES + CELL_BYTES * row.length);
    else this.giveUp();
  }

  /** In place of `addRow`, for all rows of the answer. */
  addMessage(bytes: Buffer, start: number, end: number, decode: EncodedRows['decode']): void {
    this.decode = decode;
    if (this.rows) this.add(bytes.toString('latin1', start, end), end - start);
  }

  complete(tag: string): void {
    this.tag = tag;
  }

  giveUp(): void {
    this.rows = undefined;
  }

  answer(): RecordedAnswer | undefined {
    const { rows, decode } = this;
    if (rows === undefined || this.tag === undefined) return undefined;
    const body = decode ? { messages: rows.join(''), decode } : (rows as WireRow[]);
    return new RecordedAnswer(this.fields, body, this.tag, this.bytes, this.parameterTypes);
  }

  private add(row: WireRow | string, bytes: number): void {
    this.bytes += bytes;
    this.cells += this.fields.length;
    const fits = this.bytes <= Math.min(this.maxBytes, MAX_BYTES) && this.cells <= MAX_CELLS;
    if (fits) this.rows?.push(row);
    else this.giveUp();
  }
}

/** New objects of the same class, since a caller gets them as `result.fields`. */
export function copyFields(fields: readonly FieldDescription[]): FieldDescription[] {
  return fields.map(
    (field) =>
      new (field.constructor as FieldClass)(
        field.name,
        field.tableID,
        field.columnID,
        field.dataTypeID,
        field.dataTypeSize,
        field.dataTypeModifier,
        field.format,
      ),
  );
}

function isText(cell: unknown): boolean {
  return cell === null || typeof cell === 'string';
}

/** Whether rows of the one can be read by the other. Their tables may differ, as after a view was made anew. */
export function areReadAlike(
  a: readonly FieldDescription[],
  b: readonly FieldDescription[],
): boolean {
  return (
    a.length === b.length &&
    a.every(
      ({ name, dataTypeID, format }, i) =>
        name === b[i]?.name && dataTypeID === b[i].dataTypeID && format === b[i].format,
    )
  );
}

function areSameFields(a: readonly FieldDescription[], b: readonly FieldDescription[]): boolean {
  return (
    a.length === b.length && a.every((field, i) => isSameField(field, b[i] as FieldDescription))
  );
}

function isSameField(a: FieldDescription, b: FieldDescription): boolean {
  return (
    a.constructor === b.constructor &&
    a.name === b.name &&
    a.tableID === b.tableID &&
    a.columnID === b.columnID &&
    a.dataTypeID === b.dataTypeID &&
    a.dataTypeModifier === b.dataTypeModifier &&
    a.format === b.format
  );
}
