/* For a bus that strangers can read and write: payloads that tell, and can do, no more than drop tables and types. */
import { ANY_TAG, DATABASE } from '../core/dependencies/names.js';
import type { Write } from '../core/writes/write.js';
import { fieldsOf, type Signals } from './payload.js';

/** Gives names that a write of these touches too, and that say only which tables were written. */
export type CoarsenNames = (names: readonly string[]) => readonly string[];

type EncodedWrite = { kind: Write['kind']; type?: string; names?: string[] };
type EncodedFields = Signals & { v: number; from: string; messages: EncodedWrite[][] };

/** The same payload with no key, tag, column or hash. Undefined if it has none as it is. */
export function coarsePayload(payload: string, coarsen: CoarsenNames): string | undefined {
  const fields = fieldsOf(payload) as unknown as EncodedFields;
  if (fields.messages.length === 0 && fields.begun === undefined) return undefined;
  const { n, lease, alone, waits, acks, ended } = fields;
  return encodeCoarse(
    fields,
    { n, lease, alone, waits, acks, ended, begun: intentsIn(fields, coarsen) },
    coarsen,
  );
}

/**
 * What counts of a payload whose sender the bus cannot vouch for. It can only cause misses. Throws if it is malformed.
 * @param mayBePeer - The sender may have been an instance, so its lease and its intents must be respected.
 */
export function strangersPayload(
  payload: string,
  coarsen: CoarsenNames,
  mayBePeer: boolean,
): string {
  const fields = fieldsOf(payload) as unknown as EncodedFields;
  const { lease, alone } = fields;
  const signals = mayBePeer
    ? { lease: lease || undefined, alone, begun: intentsIn(fields, coarsen) }
    : {};
  return encodeCoarse(fields, signals, coarsen);
}

/**
 * The payload under a name that nobody else can take: the bus's prefix for the connection that sent it.
 * @param ownPrefix - What the sender, which does the same, has put before this instance's name.
 */
export function boundPayload(payload: string, prefix: string, ownPrefix: string): string {
  const { from, acks = {}, ...rest } = fieldsOf(payload) as unknown as EncodedFields;
  const ours = Object.entries(acks).flatMap(([to, n]) =>
    to.startsWith(ownPrefix) ? [[to.slice(ownPrefix.length), n] as const] : [],
  );
  return JSON.stringify({ ...rest, from: prefix + from, acks: Object.fromEntries(ours) });
}

function intentsIn({ begun }: EncodedFields, coarsen: CoarsenNames): Signals['begun'] {
  return begun?.map(({ id, names }) => ({ id, names: coarsen(names) }));
}

function encodeCoarse(
  { v, from, messages }: EncodedFields,
  signals: Signals,
  coarsen: CoarsenNames,
): string {
  const writes = coarseWrites(messages.flat(), coarsen);
  return JSON.stringify({
    v,
    from,
    ...signals,
    coarse: true,
    messages: writes.length > 0 ? [writes] : [],
  });
}

function coarseWrites(writes: readonly EncodedWrite[], coarsen: CoarsenNames): object[] {
  const names = [...new Set(writes.flatMap((write) => write.names ?? []))];
  // An entry of any type may have a tag.
  if (names.includes(ANY_TAG) || writes.some(({ kind }) => kind === 'all'))
    return [{ kind: 'all', cause: 'resync' }];
  const types = new Set(writes.flatMap(({ type }) => type ?? []));
  const ofDatabase = names.filter((name) => name.startsWith(DATABASE));
  // These stand for an unknown entity, and hold only the name of its type.
  const ofTypes = names.filter((name) => !name.startsWith(DATABASE));
  const touched = [...coarsen(ofDatabase), ...ofTypes];
  return [
    ...Array.from(types, (type) => ({ kind: 'type', cause: 'resync', type })),
    ...(touched.length > 0 ? [{ kind: 'names', cause: 'dependency', names: touched }] : []),
  ];
}
