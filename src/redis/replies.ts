/*
 * A reply is taken apart only through these. One of an unexpected shape, as a proxy or another
 * server may give, is then a failure, and never passes for "nothing new".
 */

export function unexpectedReply(): Error {
  return new Error('it gave a reply of an unexpected shape');
}

export function list(reply: unknown, length?: number): unknown[] {
  if (Array.isArray(reply) && reply.length === (length ?? reply.length)) return reply;
  throw unexpectedReply();
}

export function text(reply: unknown, pattern?: RegExp): string {
  if (typeof reply === 'string' && (pattern?.test(reply) ?? true)) return reply;
  throw unexpectedReply();
}

export function integer(reply: unknown): number {
  if (Number.isInteger(reply)) return reply as number;
  throw unexpectedReply();
}

/** A whole number that comes as text. */
export function digits(reply: unknown): number {
  return Number(text(reply, /^\d+$/));
}

/** A list of names and values in turn. */
export function fields(reply: unknown): Map<unknown, unknown> {
  const flat = list(reply);
  return new Map(flat.flatMap((name, i) => (i % 2 === 0 ? [[name, flat[i + 1]] as const] : [])));
}
