/*
 * Version 1 of pgoutput's messages, in which a transaction is sent whole and only once it has
 * committed. Values stay the server's own text, which no type parser of the app has rounded, and
 * are decoded only when asked for: most rows of a bulk write are never looked at.
 */

import { hash } from 'node:crypto';

/** How the rows of a table are laid out, until it is described again. */
export interface Layout {
  readonly kind: 'layout';
  readonly oid: number;
  readonly columns: readonly { readonly name: string; readonly inIdentity: boolean }[];
}

export interface RowMessage {
  readonly kind: 'insert' | 'update' | 'delete';
  readonly oid: number;
  /** The raw message, for `tuplesOf`. Valid only until the next message arrives. */
  readonly data: Buffer;
}

export type LogMessage =
  | { readonly kind: 'begin'; readonly xid: number }
  | { readonly kind: 'commit'; readonly end: bigint }
  | { readonly kind: 'truncate'; readonly oids: readonly number[] }
  | Layout
  | RowMessage;

/** A TOASTed value that an update did not change, and that the log therefore leaves out. */
export const UNCHANGED = Symbol('unchanged');

/** Undefined for a value that was not asked for, or is too long to be worth tracking. */
export type TupleValue = string | null | undefined | typeof UNCHANGED;

/** A column's exact text, or a digest of a long one. `UNCHANGED` and null are as in a tuple. */
export type Imprint = string | null | typeof UNCHANGED;

export interface Tuples {
  /** Only the columns of the replica identity have their values. */
  readonly before: readonly TupleValue[] | undefined;
  readonly after: readonly TupleValue[] | undefined;
  /** Those of `after`, for an update. */
  readonly imprints: readonly Imprint[];
}

const LONGEST_VALUE = 2048;
/** Shorter than a digest, so that no value can pass for one. */
const LONGEST_IMPRINT = 40;
/** A row's tuples follow its tag and its table's oid. */
const TUPLES_AT = 5;

function malformed(): Error {
  return new Error('The server sent a message that is cut short or malformed.');
}

/** Checks that a part of the message ends there at the latest. */
function within(data: Buffer, end: number): number {
  if (end > data.length) throw malformed();
  return end;
}

function tagAt(data: Buffer, at: number): string {
  return String.fromCharCode(data.readUInt8(at));
}

/** Returns undefined for origin and type messages. Throws for a message that cannot be read. */
export function decode(data: Buffer): LogMessage | undefined {
  const tag = tagAt(data, 0);
  switch (tag) {
    case 'I':
      return { kind: 'insert', oid: data.readUInt32BE(1), data };
    case 'U':
      return { kind: 'update', oid: data.readUInt32BE(1), data };
    case 'D':
      return { kind: 'delete', oid: data.readUInt32BE(1), data };
    case 'B':
      return { kind: 'begin', xid: data.readUInt32BE(17) };
    case 'C':
      return { kind: 'commit', end: data.readBigUInt64BE(10) };
    case 'T': {
      const length = data.readUInt32BE(1);
      within(data, 6 + 4 * length);
      const oids = Array.from({ length }, (_, i) => data.readUInt32BE(6 + 4 * i));
      return { kind: 'truncate', oids };
    }
    case 'R':
      return decodeLayout(data);
    case 'O':
    case 'Y':
      return undefined;
    default:
      throw new Error(`The server sent a message of the unknown kind ${data[0]}.`);
  }
}

function decodeLayout(data: Buffer): Layout {
  const afterText = (start: number): number => within(data, data.indexOf(0, start) + 1 || Infinity);
  // Skips the schema, the name and the replica identity setting, which are read from the catalog.
  const countAt = afterText(afterText(5)) + 1;
  let at = countAt + 2;
  const columns = Array.from({ length: data.readUInt16BE(countAt) }, () => {
    const inIdentity = (data.readUInt8(at) & 1) === 1;
    const end = afterText(at + 1);
    const name = data.toString('utf8', at + 1, end - 1);
    // The type and its modifier follow.
    at = within(data, end + 8);
    return { name, inIdentity };
  });
  return { kind: 'layout', oid: data.readUInt32BE(1), columns };
}

/** @param wanted - By position, whether a column's text is needed. */
export function tuplesOf({ kind, data }: RowMessage, wanted: readonly boolean[]): Tuples {
  let before: TupleValue[] | undefined;
  let after: TupleValue[] | undefined;
  const imprints: Imprint[] = [];
  for (let at = TUPLES_AT; at < data.length;) {
    const fields: TupleValue[] = [];
    const tag = tagAt(data, at);
    if (tag === 'N' && after === undefined) after = fields;
    else if ('KO'.includes(tag) && at === TUPLES_AT) before = fields;
    else throw malformed();
    const imprinted = kind === 'update' && tag === 'N' ? imprints : undefined;
    const count = data.readUInt16BE(at + 1);
    at += 3;
    while (fields.length < count) {
      const form = tagAt(data, at++);
      if (form === 'n' || form === 'u') {
        fields.push(form === 'n' ? null : UNCHANGED);
        imprinted?.push(form === 'n' ? null : UNCHANGED);
        continue;
      }
      if (form !== 't' && form !== 'b') throw malformed();
      const length = data.readUInt32BE(at);
      at = within(data, at + 4 + length);
      const isWanted = form === 't' && wanted[fields.length] && length <= LONGEST_VALUE;
      fields.push(isWanted ? data.toString('utf8', at - length, at) : undefined);
      imprinted?.push(
        length > LONGEST_IMPRINT
          ? hash('sha256', data.subarray(at - length, at), 'base64')
          : data.toString('latin1', at - length, at),
      );
    }
  }
  if (kind === 'delete' ? before === undefined || after !== undefined : after === undefined)
    throw malformed();
  return { before, after, imprints };
}
