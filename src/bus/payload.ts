import type { CacheType } from '../core/caches/cache-type.js';
import type { TypeDirectory } from '../core/caches/type-directory.js';
import { TypeNames } from '../core/dependencies/names.js';
import { isRecord, TYPE_NAME } from '../core/options/checks.js';
import type { WriteMessage } from '../core/ports.js';
import type { Alias } from '../core/storage/entry.js';
import { keyWrite, namesWrite, type Write, type WriteCause } from '../core/writes/write.js';

/**
 * The only version that is sent or read. An instance that meets another empties its caches, so raise this with
 * any change of the fields, or of how names are spelt. README.md describes it.
 */
const VERSION = 3;

/** A message between the database watchers of different instances.  */
export interface BusNote {
  /** The sender's sequence number, so that a note that was sent twice is delivered once. */
  readonly n: number;
  readonly body: unknown;
}

/** A write that is about to be committed. Until it has ended, nothing that depends on its names is served. */
export interface Intent {
  readonly id: number;
  readonly names: readonly string[];
}

/** What instances tell each other beside their writes. */
export interface Signals {
  /** Numbers its sender's payloads. Without it, the bus cannot vouch for the sender. */
  readonly n?: number | undefined;
  /** The sender takes a lease, or with `false` gives its own up. */
  readonly lease?: boolean | undefined;
  /** The sender knows of no lease. Until it sends a payload without this, its writes may wait for nobody. */
  readonly alone?: boolean | undefined;
  /** The sender waits until each holder of a lease has acknowledged this. */
  readonly waits?: boolean | undefined;
  /** By instance: the `n` of its last payload that the sender has applied. */
  readonly acks?: Readonly<Record<string, number>> | undefined;
  readonly begun?: readonly Intent[] | undefined;
  /** The ids of intents. What they wrote is in this payload or an earlier one. */
  readonly ended?: readonly number[] | undefined;
}

export interface Payload extends Signals {
  readonly from: string;
  readonly messages: { readonly id: unknown; readonly writes: Write[] }[];
  readonly notes: BusNote[];
}

const CAUSES: Record<Write['kind'], readonly WriteCause[]> = {
  key: ['set', 'delete', 'conflict', 'rollback'],
  alias: ['set', 'delete', 'rollback'],
  type: ['clear', 'set', 'delete', 'dependency', 'rollback', 'resync'],
  names: ['dependency', 'tag', 'resync'],
  all: ['clear', 'rollback', 'resync'],
};

export function encodePayload(
  from: string,
  messages: readonly WriteMessage[],
  signals: Signals = {},
): string {
  const written = messages.filter(({ writes }) => writes.length > 0);
  const notes = messages.flatMap(({ note }) => (note === undefined ? [] : [note]));
  return JSON.stringify({
    v: VERSION,
    from,
    ...signals,
    messages: written.map(encodeMessage),
    ...(written.some(({ id }) => id) && { ids: written.map(({ id }) => id) }),
    ...(notes.length > 0 && { notes }),
  });
}

function encodeMessage({ writes }: WriteMessage): object[] {
  const emptied = new Set<unknown>();
  const encoded: object[] = [];
  for (const write of writes) {
    // Each write of a transaction empties the same dependents. Once is enough.
    const empties = write.kind === 'type' && write.cause === 'dependency';
    if (empties && emptied.has(write.type)) continue;
    if (empties) emptied.add(write.type);
    encoded.push(encodeWrite(write));
  }
  return encoded;
}

function encodeWrite(write: Write): object {
  const { kind, cause } = write;
  const type = write.type?.name;
  switch (write.kind) {
    case 'key': {
      const aliases = write.aliases.map(({ name, key }) => ({ name, key: String(key) }));
      return { kind, cause, type, key: String(write.key), ...(aliases.length > 0 && { aliases }) };
    }
    case 'alias':
      return { kind, cause, type, name: write.name, key: String(write.key) };
    case 'names':
      return { kind, cause, names: write.names };
    default:
      return { kind, cause, type };
  }
}

/** Omits the messages if `self` sent the payload. Errors never quote the payload. */
export function decodePayload(payload: string, self: string, types: TypeDirectory): Payload {
  const fields = fieldsOf(payload);
  const { from, messages, ids = [], notes = [] } = fields;
  const findType = (name: string): CacheType | undefined =>
    fields.coarse ? types.find(name) : types.get(name);
  const decode = (writes: unknown, i: number): Payload['messages'][number] => ({
    id: list(ids)[i],
    writes: list(writes).map((write) => decodeWrite(write, findType)),
  });
  return {
    ...decodeSignals(fields),
    from: text(from),
    messages: from === self ? [] : list(messages).map(decode),
    notes: list(notes)
      .map(record)
      .map(({ n, body }) => ({ n: Number(n), body })),
  };
}

/** Throws unless the payload has this version. */
export function fieldsOf(payload: string): Record<string, unknown> {
  const fields = record(parse(payload));
  if (fields.v === VERSION) return fields;
  const version = typeof fields.v === 'number' ? `format version ${fields.v}` : 'no format version';
  throw new Error(`it has ${version}, and this release reads ${VERSION}`);
}

function decodeSignals({
  n,
  lease,
  alone,
  waits,
  acks = {},
  begun = [],
  ended = [],
}: Record<string, unknown>): Signals {
  return {
    n: n === undefined ? n : count(n),
    lease: lease === undefined ? lease : lease === true,
    alone: alone === true,
    waits: waits === true,
    acks: Object.fromEntries(Object.entries(record(acks)).map(([id, last]) => [id, count(last)])),
    begun: list(begun)
      .map(record)
      .map(({ id, names }) => ({ id: count(id), names: list(names).map(text) })),
    ended: list(ended).map(count),
  };
}

function decodeWrite(encoded: unknown, findType: (name: string) => CacheType | undefined): Write {
  const fields = record(encoded);
  const kind = fields.kind as Write['kind'];
  const cause = fields.cause as WriteCause;
  if (!Object.hasOwn(CAUSES, kind) || !CAUSES[kind].includes(cause)) throw malformed();
  if (kind === 'all') return { kind, cause };
  if (kind === 'names') return { kind, cause, names: list(fields.names).map(text) };
  if (!TYPE_NAME.accepts(fields.type)) throw malformed();
  const type = findType(text(fields.type));
  // Anyone may send a coarse payload, so that makes no type. Others may still depend on its name.
  if (type === undefined)
    return namesWrite([new TypeNames(text(fields.type)).anyWrite], 'dependency');
  if (kind === 'type') return { kind, cause, type };
  const key = type.keys.parse(text(fields.key));
  if (kind === 'alias') return { kind, cause, type, key, name: text(fields.name) };
  const aliases = list(fields.aliases ?? []).map((alias) => decodeAlias(type, alias));
  return keyWrite(type, key, cause, aliases);
}

function decodeAlias(type: CacheType, encoded: unknown): Alias {
  const { name, key } = record(encoded);
  const space = name === undefined ? name : text(name);
  return { name: space, key: type.keys.parse(text(key)), given: false };
}

function malformed(): Error {
  return new Error('it is malformed');
}

function parse(payload: string): unknown {
  try {
    return JSON.parse(payload);
  } catch {
    throw malformed();
  }
}

function record(value: unknown): Record<string, unknown> {
  if (isRecord(value)) return value;
  throw malformed();
}

function list(value: unknown): unknown[] {
  if (Array.isArray(value)) return value;
  throw malformed();
}

function count(value: unknown): number {
  if (Number.isSafeInteger(value)) return value as number;
  throw malformed();
}

function text(value: unknown): string {
  if (typeof value === 'string') return value;
  throw malformed();
}
