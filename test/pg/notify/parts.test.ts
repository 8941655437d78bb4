/* The bus's pure parts, on inputs that a real server seldom gives at the right moment. */
import { randomBytes } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { boundPayload, coarsePayload, strangersPayload } from '../../../src/bus/coarse-payload.js';
import { Aside } from '../../../src/pg/drivers/postgres-js/aside.js';
import { coarsenNames } from '../../../src/pg/names.js';
import { envelopeOf, EnvelopeReader, payloadIn } from '../../../src/pg/notify/envelope.js';

const SIGNALS = { n: 4, lease: true, alone: true, waits: true, acks: { other: 9 }, ended: [1] };
const payloadOf = (fields) => JSON.stringify({ v: 3, from: 'a', messages: [], ...fields });
const BARE = { v: 3, from: 'a', coarse: true, messages: [] };

test.each([
  [false, SIGNALS, {}],
  [true, SIGNALS, { lease: true, alone: true }],
  [true, { lease: false }, {}],
  [true, { begun: [{ id: 1, names: ['@x'] }] }, { begun: [{ id: 1, names: ['@'] }] }],
])(
  'of a sender that is not known (may be a peer: %s), no signal counts that ends a wait',
  (mayBePeer, sent, kept) => {
    expect(JSON.parse(strangersPayload(payloadOf(sent), coarsenNames, mayBePeer))).toEqual({
      ...BARE,
      ...kept,
    });
  },
);

test("another role's acknowledgements count only if they are for this connection", () => {
  const bound = boundPayload(payloadOf({ acks: { '7/me': 1, '8/me': 2, me: 3 } }), '5/', '7/');
  expect(JSON.parse(bound)).toMatchObject({ from: '5/a', acks: { me: 1 } });
});

test('a clear of everything, and a write of an unknown entity, stay that in the clear', () => {
  const coarse = (write) =>
    JSON.parse(coarsePayload(payloadOf({ messages: [[write]] }), coarsenNames)).messages;
  expect(coarse({ kind: 'all', cause: 'clear' })).toEqual([[{ kind: 'all', cause: 'resync' }]]);
  const unknown = { kind: 'names', cause: 'dependency', names: ['"User"?'] };
  expect(coarse(unknown)).toEqual([[unknown]]);
});

test('too many tables become the whole database', () => {
  const names = Array.from({ length: 50_000 }, (_, i) => `@public.t${i}\u0001`);
  expect(coarsenNames(names)).toEqual(expect.arrayContaining(['@']));
  expect(coarsenNames(names).length).toBeLessThan(5);
});

test('only its own key opens an envelope, and its length does not tell that of a cache key', () => {
  const key = randomBytes(32);
  const deleteOf = (id) =>
    payloadOf({ messages: [[{ kind: 'key', cause: 'delete', type: 'User', key: id }]] });
  const [short, long] = ['a', 'a'.repeat(40)].map((id) => envelopeOf(1, deleteOf(id), key));
  expect([payloadIn(short, key).trimEnd(), payloadIn(short, randomBytes(32))]).toEqual([
    deleteOf('a'),
    short.clear,
  ]);
  expect([long.clear, long.sealed.length]).toEqual([short.clear, short.sealed.length]);
});

test("another sender's part does not join an envelope", () => {
  const reader = new EnvelopeReader();
  expect([reader.take(1, '1 1/2 e3'), reader.take(2, '1 2/2 0.')]).toEqual([
    undefined,
    'malformed',
  ]);
});

test("an aside's answer is taken out wherever the chunks end, and a notification in it is kept", () => {
  const message = (type, body) =>
    Buffer.concat([Buffer.from([type.charCodeAt(0), 0, 0, 0, 4 + body.length]), Buffer.from(body)]);
  const [notification, next] = [message('A', 'news'), message('1', '')];
  const bytes = Buffer.concat([message('D', 'row'), notification, message('Z', 'I'), next]);
  for (let cut = 0; cut < bytes.length - next.length; cut++) {
    const aside = new Aside();
    const kept = [aside.filter(bytes.subarray(0, cut)), aside.filter(bytes.subarray(cut))];
    expect([Buffer.concat(kept), aside.isAnswered]).toEqual([
      Buffer.concat([notification, next]),
      true,
    ]);
  }
});
