/* The messages of PostgreSQL's protocol that the adapter reads and writes. */
import type { FieldDescription, RecordedAnswer, WireRow } from '../recorded-answer.js';

/** A type, and a length that counts itself. */
export const HEADER = 5;
/** What follows the rows of a reply is short. */
const LARGEST_SPARE = 8192;
const NO_BYTES = Buffer.alloc(0);
export const SYNC = Buffer.from('S\0\0\0\x04', 'latin1');

export type ClientMessage =
  | { readonly type: 'Q'; readonly text: string }
  | {
      readonly type: 'P';
      readonly name: string;
      readonly text: string;
      readonly types: readonly number[];
    }
  | {
      readonly type: 'B';
      readonly name: string;
      readonly parameters: (string | Buffer | null)[];
      /** For the columns: none for text, one for all, or one for each. */
      readonly formats: readonly number[];
    }
  /** Describe and Close. The name is undefined for a portal. */
  | { readonly type: 'D' | 'C'; readonly name: string | undefined }
  | { readonly type: 'E' | 'S' | 'H' | 'other' };

/** What a client writes in one go for one exchange. */
export interface Flight {
  readonly bytes: Buffer;
  readonly messages: readonly ClientMessage[];
  /** The types of its messages, such as `BES`. */
  readonly signature: string;
  /** The server will answer it with `ReadyForQuery`. */
  readonly endsExchange: boolean;
}

export class WireField implements FieldDescription {
  constructor(
    readonly name: string,
    readonly tableID: number,
    readonly columnID: number,
    readonly dataTypeID: number,
    readonly dataTypeSize: number,
    readonly dataTypeModifier: number,
    readonly format: string,
  ) {}
}

/** Reads the body of the message that begins at `start`. It throws where that ends too early. */
export class MessageReader {
  private at: number;
  private readonly end: number;

  constructor(
    private readonly bytes: Buffer,
    start: number,
  ) {
    this.at = start + HEADER;
    this.end = Math.min(bytes.length, endOf(bytes, start));
  }

  char(): string {
    return String.fromCharCode(this.bytes[this.skip(1)] as number);
  }

  int16(): number {
    return this.bytes.readInt16BE(this.skip(2));
  }

  int32(): number {
    return this.bytes.readInt32BE(this.skip(4));
  }

  oid(): number {
    return this.int32() >>> 0;
  }

  text(): string {
    const zero = this.bytes.indexOf(0, this.at);
    const start = this.skip(zero < 0 ? Infinity : zero + 1 - this.at);
    return this.bytes.toString('utf8', start, this.at - 1);
  }

  list<T>(item: (i: number) => T): T[] {
    const items: T[] = [];
    for (let i = 0, count = this.int16() & 0xffff; i < count; i++) items.push(item(i));
    return items;
  }

  value(isText: boolean): string | Buffer | null {
    const length = this.int32();
    if (length < 0) return null;
    const [start, end] = [this.skip(length), this.at];
    return isText ? this.bytes.toString('utf8', start, end) : this.bytes.subarray(start, end);
  }

  row(): WireRow {
    return this.list(() => this.value(true)) as WireRow;
  }

  fields(): WireField[] {
    return this.list(() => {
      const [name, table, column, type] = [this.text(), this.oid(), this.int16(), this.oid()];
      const [size, modifier, format] = [this.int16(), this.int32(), this.int16()];
      return new WireField(name, table, column, type, size, modifier, format ? 'binary' : 'text');
    });
  }

  error(): { code: string | undefined; where: string | undefined } {
    const fields: Record<string, string> = {};
    for (let name = this.char(); name !== '\0'; name = this.char()) fields[name] = this.text();
    return { code: fields.C, where: fields.W };
  }

  /** Gives where the skipped bytes begin. */
  private skip(length: number): number {
    if (this.at + length > this.end) throw new RangeError('A message ends too early.');
    return (this.at += length) - length;
  }
}

/** Where the message that begins at `start` ends, which may be past the bytes. */
export function endOf(bytes: Buffer, start: number): number {
  return (
    start +
    (bytes.length < start + HEADER ? HEADER : Math.max(HEADER, 1 + bytes.readUInt32BE(start + 1)))
  );
}

/** The parameters of a login. Undefined if the chunk is anything else. */
export function loginIn(chunk: unknown): Record<string, string> | undefined {
  if (!Buffer.isBuffer(chunk) || chunk.length < 16 || chunk[5] !== 3) return undefined;
  if (chunk.readUInt32BE(0) !== chunk.length || chunk[4] !== 0) return undefined;
  const words = chunk.toString('utf8', 8, chunk.length - 2).split('\0');
  const pairs = words.flatMap((word, i) => (i % 2 ? [] : [[word, words[i + 1] ?? '']]));
  return words[0] === 'user' ? (Object.fromEntries(pairs) as Record<string, string>) : undefined;
}

/** Throws unless the chunk is made of whole messages. */
export function flightsIn(chunk: Buffer): Flight[] {
  const flights: Flight[] = [];
  let [messages, signature, start]: [ClientMessage[], string, number] = [[], '', 0];
  for (let at = 0; at < chunk.length;) {
    const end = endOf(chunk, at);
    if (end > chunk.length) throw new RangeError('A write ends inside a message.');
    const type = String.fromCharCode(chunk[at] as number);
    messages.push(clientMessage(type, new MessageReader(chunk, at)));
    signature += type;
    const endsExchange = type === 'S' || type === 'Q';
    at = end;
    if (!endsExchange && at < chunk.length) continue;
    flights.push({ bytes: chunk.subarray(start, at), messages, signature, endsExchange });
    [messages, signature, start] = [[], '', at];
  }
  return flights;
}

function clientMessage(type: string, body: MessageReader): ClientMessage {
  switch (type) {
    case 'Q':
      return { type, text: body.text() };
    case 'P':
      return {
        type,
        name: body.text(),
        text: body.text(),
        types: body.list(() => body.oid()),
      };
    case 'B': {
      const [, name, given] = [body.text(), body.text(), body.list(() => body.int16())];
      const parameters = body.list((i) => body.value(!(given[i] ?? given[0])));
      return { type, name, parameters, formats: body.list(() => body.int16()) };
    }
    case 'D':
    case 'C':
      return { type, name: body.char() === 'S' ? body.text() : undefined };
    default:
      return { type: type === 'E' || type === 'S' || type === 'H' ? type : 'other' };
  }
}

/** What the server would say to a flight, if it gave this answer. */
export function replyTo({ messages }: Flight, answer: RecordedAnswer, isReady: boolean): Buffer {
  const { fields, body, tag, parameterTypes } = answer;
  const out = new MessageWriter();
  const describe = (): void => out.message('T', () => out.list(fields, (it) => out.field(it)));
  const execute = (): void => {
    if ('messages' in body) out.latin1(body.messages);
    out.message('C', () => out.text(tag));
  };
  for (const { type } of messages) {
    if (type === 'P') out.message('1');
    if (type === 'B') out.message('2');
    if (type === 'D') out.message('t', () => out.list(parameterTypes, (oid) => out.int32(oid)));
    if (type === 'D' || type === 'Q') describe();
    if (type === 'E' || type === 'Q') execute();
    if ((type === 'S' || type === 'Q') && isReady) out.message('Z', () => out.char('I'));
  }
  return out.written;
}

/** The rows of an answer's `EncodedRows`. */
export function rowsIn(messages: string): WireRow[] {
  const [bytes, rows]: [Buffer, WireRow[]] = [Buffer.from(messages, 'latin1'), []];
  for (let at = 0; at < bytes.length; at = endOf(bytes, at))
    rows.push(new MessageReader(bytes, at).row());
  return rows;
}

/** A flight's messages that close a statement. */
export function closesIn({ bytes, signature }: Flight): Buffer {
  if (!signature.includes('C')) return NO_BYTES;
  const closes: Buffer[] = [];
  for (let at = 0; at < bytes.length; at = endOf(bytes, at))
    if (String.fromCharCode(bytes[at] as number) === 'C')
      closes.push(bytes.subarray(at, endOf(bytes, at)));
  return Buffer.concat(closes);
}

export function simpleQuery(text: string): Buffer {
  const out = new MessageWriter();
  out.message('Q', () => out.text(text));
  return out.written;
}

class MessageWriter {
  private bytes = Buffer.allocUnsafe(1024);
  private at = 0;

  get written(): Buffer {
    return this.bytes.subarray(0, this.at);
  }

  message(type: string, body?: () => void): void {
    this.char(type);
    const start = this.at;
    this.int32(0);
    body?.();
    this.bytes.writeInt32BE(this.at - start, start);
  }

  list<T>(items: readonly T[], write: (item: T) => void): void {
    this.int16(items.length);
    for (const item of items) write(item);
  }

  field(field: FieldDescription): void {
    this.text(field.name);
    this.int32(field.tableID);
    this.int16(field.columnID);
    this.int32(field.dataTypeID);
    this.int16(field.dataTypeSize);
    this.int32(field.dataTypeModifier);
    this.int16(0);
  }

  text(text: string): void {
    this.makeRoom(Buffer.byteLength(text));
    this.at += this.bytes.write(text, this.at);
    this.char('\0');
  }

  latin1(text: string): void {
    this.makeRoom(text.length);
    this.at += this.bytes.write(text, this.at, 'latin1');
  }

  char(char: string): void {
    this.makeRoom(1);
    this.bytes[this.at++] = char.charCodeAt(0);
  }

  int16(value: number): void {
    this.makeRoom(2);
    this.at = this.bytes.writeUInt16BE(value & 0xffff, this.at);
  }

  int32(value: number): void {
    this.makeRoom(4);
    this.at = this.bytes.writeInt32BE(value | 0, this.at);
  }

  private makeRoom(length: number): void {
    const needed = this.at + length;
    if (needed <= this.bytes.length) return;
    const { written } = this;
    this.bytes = Buffer.allocUnsafe(needed + Math.min(needed, LARGEST_SPARE));
    written.copy(this.bytes);
  }
}
