// The readers of bytes that others have written. `FUZZ=1000000` makes that many draws for each.
import { randomBytes } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { decodePayload, encodePayload } from '../../src/bus/payload.js';
import { boundPayload, strangersPayload } from '../../src/bus/coarse-payload.js';
import { Aside } from '../../src/pg/drivers/postgres-js/aside.js';
import {
  endOf,
  flightsIn,
  loginIn,
  MessageReader,
} from '../../src/pg/drivers/postgres-js/messages.js';
import { decode, tuplesOf } from '../../src/pg/feed/pgoutput.js';
import { coarsenNames } from '../../src/pg/names.js';
import {
  envelopeOf,
  EnvelopeReader,
  notifyStatement,
  payloadIn,
} from '../../src/pg/notify/envelope.js';
import { setup, USER } from '../support/harness.js';

const check = (...args) =>
  fc.assert(fc.property(...args), { seed: 37, numRuns: Number(process.env.FUZZ ?? 1000) });
const int = (size, value) => {
  const bytes = Buffer.alloc(size);
  bytes.writeIntBE(value, 0, size);
  return bytes;
};
const join = (...parts) => Buffer.concat(parts.flat(Infinity).map((part) => Buffer.from(part)));
const message = (type, ...body) => join(type, int(4, 4 + join(body).length), body);
const outcome = (read) => {
  try {
    return { value: read() };
  } catch (error) {
    return { error };
  }
};

const word = fc.stringMatching(/^[a-zé]{0,8}$/);
const cells = fc.array(fc.option(word), { minLength: 1, maxLength: 4 });
const cell = (text) => (text === null ? int(4, -1) : [int(4, Buffer.byteLength(text)), text]);
/** Changes some bytes, often to those that make a length huge, negative or 0. */
const damaged = (valid) =>
  fc
    .tuple(
      valid,
      fc.array(fc.tuple(fc.nat(), fc.oneof(fc.constantFrom(0, 0x7f, 0xff), fc.nat(255))), {
        maxLength: 3,
      }),
      fc.nat(4),
    )
    .map(([bytes, changes, cut]) => {
      const copy = Buffer.from(bytes);
      for (const [at, byte] of changes) copy[at % copy.length] = byte;
      return copy.subarray(0, Math.max(1, copy.length - cut));
    });

describe("the reader of PostgreSQL's protocol", () => {
  const KINDS = {
    error: word.map((text) => ['E', join('C42P01\0M', text, '\0\0')]),
    row: cells.map((row) => ['D', join(int(2, row.length), row.map(cell))]),
    fields: fc.array(word, { minLength: 1, maxLength: 3 }).map((names) => [
      'T',
      join(
        int(2, names.length),
        names.map((name) => [name, '\0', Buffer.alloc(18)]),
      ),
    ]),
    text: word.map((tag) => ['C', join(tag, '\0')]),
  };

  test.each(Object.entries(KINDS))(
    'refuses each %s that is cut short, whatever follows it',
    (kind, valid) => {
      check(valid, fc.nat(), fc.uint8Array({ maxLength: 40 }), ([type, body], cut, next) => {
        const read = (length) =>
          outcome(() =>
            new MessageReader(join(message(type, body.subarray(0, length)), next), 0)[kind](),
          );
        expect([read(body.length).error, read(cut % body.length).error?.name]).toEqual([
          undefined,
          'RangeError',
        ]);
      });
    },
  );

  test.each(Object.entries(KINDS))('reads nothing past the end of a damaged %s', (kind, valid) => {
    check(damaged(valid.map(([type, body]) => message(type, body))), (bytes) => {
      fc.pre(endOf(bytes, 0) <= bytes.length);
      const read = (next) => outcome(() => new MessageReader(join(bytes, next), 0)[kind]());
      expect(read('\0\0\0\0\0\0')).toEqual(read('xxxxxx'));
    });
  });

  test('loses no byte of what a driver writes, and ends on any', () => {
    const flight = fc
      .tuple(word, cells)
      .map(([text, values]) =>
        join(
          message('P', '\0', text, '\0\0\0'),
          message('B', '\0\0\0\0', int(2, values.length), values.map(cell), '\0\0'),
          message('S'),
        ),
      );
    check(damaged(flight), (bytes) => {
      const { value, error } = outcome(() => flightsIn(bytes));
      expect(error ? error.name : join(value.map((it) => it.bytes)).equals(bytes)).toBe(
        error ? 'RangeError' : true,
      );
      expect([loginIn(bytes), new Aside().filter(bytes).length <= bytes.length]).toEqual([
        undefined,
        true,
      ]);
    });
  });
});

describe('the reader of pgoutput', () => {
  const tuple = (tag, row) => [
    tag,
    int(2, row.length),
    row.map((text) => (text === null ? 'n' : ['t', cell(text)])),
  ];
  const read = (bytes) =>
    outcome(() => {
      const decoded = decode(bytes);
      return decoded && 'data' in decoded ? tuplesOf(decoded, Array(4).fill(true)) : decoded;
    });
  const valid = fc.oneof(
    cells.map((row) => join('I', int(4, 1), tuple('N', row))),
    cells.map((row) => join('D', int(4, 1), tuple('K', row))),
    fc
      .tuple(cells, cells)
      .map(([before, after]) => join('U', int(4, 1), tuple('O', before), tuple('N', after))),
    fc.array(word, { maxLength: 3 }).map((names) =>
      join(
        'R',
        int(4, 1),
        'public\0users\0d',
        int(2, names.length),
        names.map((name) => ['\x01', name, '\0', Buffer.alloc(8)]),
      ),
    ),
    fc.array(fc.nat(), { maxLength: 3 }).map((oids) =>
      join(
        'T',
        int(4, oids.length),
        '\0',
        oids.map((oid) => int(4, oid)),
      ),
    ),
  );

  test('gives the values of a row', () => {
    check(cells, (row) => {
      expect(read(join('I', int(4, 1), tuple('N', row))).value.after).toEqual(row);
    });
  });

  test('refuses each message that is cut short', () => {
    check(valid, fc.nat(), (bytes, cut) => {
      expect([
        read(bytes).error,
        read(bytes.subarray(0, cut % bytes.length)).error?.message,
      ]).toEqual([undefined, expect.any(String)]);
    });
  });

  test('makes no more of a damaged one than it holds', () => {
    check(damaged(valid), (bytes) => {
      expect(JSON.stringify(read(bytes).value ?? '').length).toBeLessThan(40 * bytes.length + 100);
    });
  });
});

describe("the bus's reader", () => {
  const writes = [
    {
      kind: 'key',
      cause: 'delete',
      type: 'User',
      key: '1',
      aliases: [{ name: 'email', key: 'a' }],
    },
    { kind: 'names', cause: 'dependency', names: ['@1.public.users\x01#a'] },
  ];
  const fields = {
    ...JSON.parse(
      encodePayload('peer', [], {
        n: 1,
        lease: true,
        waits: true,
        acks: { me: 1 },
        begun: [{ id: 1, names: ['@'] }],
        ended: [1],
      }),
    ),
    messages: [writes],
  };
  const pathsIn = (value) =>
    Object.entries(value).flatMap(([name, part]) => [
      [name],
      ...(typeof part === 'object' ? pathsIn(part).map((path) => [name, ...path]) : []),
    ]);
  const changed = fc
    .tuple(fc.constantFrom(...pathsIn(fields)), fc.jsonValue({ maxDepth: 2 }))
    .map(([path, value]) => {
      const copy = JSON.parse(JSON.stringify(fields));
      path.slice(0, -1).reduce((holder, name) => holder[name], copy)[path.at(-1)] = value;
      return JSON.stringify(copy);
    });

  test('applies a payload with any value in any place, or refuses it whole without quoting it', () => {
    const { registry, errors } = setup(USER);
    const { types, transactions } = registry.engine;
    const passes = [
      (text) => text,
      (text) => strangersPayload(text, coarsenNames, true),
      (text) => boundPayload(text, '7:', '8:'),
    ];
    check(changed, fc.constantFrom(...passes), (text, pass) => {
      const { value: passed } = outcome(() => pass(text));
      fc.pre(passed !== undefined);
      const { value, error } = outcome(() => decodePayload(passed, 'me', types));
      if (error) expect(error.message).toMatch(/^it (is malformed|has .*format version)/);
      else for (const { writes } of value.messages) transactions.receive(writes);
    });
    expect(errors).toEqual([]);
  });

  test('never takes a damaged notification for another sealed payload', () => {
    const [key, payload] = [randomBytes(32), JSON.stringify(fields)];
    const [, notification] = /ARRAY\['(.*)'\]/.exec(notifyStatement(envelopeOf(1, payload, key)));
    check(damaged(fc.constant(Buffer.from(notification))), (bytes) => {
      const envelope = new EnvelopeReader().take(1, bytes.toString());
      if (typeof envelope === 'object')
        expect([payload, envelope.clear.trimEnd()]).toContain(payloadIn(envelope, key).trimEnd());
    });
  });
});
