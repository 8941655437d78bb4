import { expect, test } from '@jest/globals';
import { Follower } from '../../../src/pg/feed/follower.js';
import { Leader } from '../../../src/pg/feed/leader.js';
import { Channel } from '../../../src/pg/feed/notes.js';

const COVERAGE = { database: 'd', blindSpots: {} };

/** A holder and a follower, and notes that the test delivers by hand. */
function setup() {
  const [said, calls] = [[], []];
  let listener;
  const peers = {
    namespace: 'n',
    send: (note) => said.push(JSON.parse(JSON.stringify(note))),
    listen: (given) => (listener = given),
  };
  const channel = new Channel(peers, 'slot');
  const holder = new Leader(channel, () => {});
  const follower = new Follower(channel, {
    learned: (_, cause) => calls.push(cause),
    covers: () => calls.push('covers'),
    confirmed: (since) => calls.push(since),
    vacated: () => calls.push('vacated'),
  });
  channel.listen((note, sentAfter) => (holder.hear(note), follower.hear(note, sentAfter)));
  holder.learned(COVERAGE);
  const beat = (round = holder.beginRound()) => (round(), said.at(-1));
  return { said, calls, holder, beat, deliver: (note, sentAfter = 0) => listener(note, sentAfter) };
}

test('a follower counts from a beat that was on the bus before the round began', () => {
  const { calls, holder, beat, deliver } = setup();
  deliver(beat(), 10);
  const second = beat();
  const overlapping = holder.beginRound();
  deliver(second, 20);
  deliver(beat(overlapping), 30);
  deliver(beat(), 40);
  expect(calls).toEqual(['resync', 'covers', 10, 10, 30]);
});

test('a round that began before a question does not answer it', () => {
  const { said, calls, holder, beat, deliver } = setup();
  const [first, early] = [beat(), holder.beginRound()];
  const before = performance.now();
  deliver(first, 10);
  deliver(said.at(-1));
  deliver(beat(early), 20);
  expect(calls).toEqual(['resync', 'covers']);
  deliver(beat(), 30);
  expect(calls[2]).toBeGreaterThanOrEqual(before);
});

test('a follower that has missed the new coverage drops everything, and asks before it trusts', () => {
  const { said, calls, holder, beat, deliver } = setup();
  deliver(beat(), 10);
  holder.learned(COVERAGE);
  beat();
  deliver(beat(), 30);
  expect(calls).toEqual(['resync', 'covers', 'dependency']);
  deliver(said.at(-1));
  deliver(beat(), 40);
  expect(calls.slice(3)).toEqual(['covers', expect.any(Number)]);
});

test('a note of another slot or version, or a malformed one, counts as silence', () => {
  const { calls, beat, deliver } = setup();
  const good = beat();
  const flaws = [
    { topic: 'feed/1/other' },
    { topic: 'feed/2/slot' },
    { kind: 'news' },
    { holder: 1 },
    { after: '1' },
    { answers: null },
    { coverage: { database: 'd' } },
  ];
  for (const note of [null, 'beat', ...flaws.map((flaw) => ({ ...good, ...flaw }))]) deliver(note);
  expect(calls).toEqual([]);
  deliver(good);
  expect(calls).toEqual(['resync', 'covers']);
});
