// The requests that the blog gets.
import { ROWS } from './blog.js';

/** The posts and users that are asked for, of which a few are far more popular than the rest. */
const ACTIVE = { users: 200, posts: 1000 };

/** Each with its share of the reads, or of the writes. */
const READS = [
  [0.4, (pick) => ['GET', `/posts/${pick.post()}`]],
  [0.3, (pick) => ['GET', `/posts/${pick.post()}/comments`]],
  [0.15, (pick) => ['GET', `/users/${pick.user()}`]],
  [0.15, (pick) => ['GET', `/posts?userId=${pick.user()}&page=1`]],
];
const WRITES = [
  [0.6, (pick, i) => ['POST', `/posts/${pick.post()}/comments`, { body: `Comment ${i}` }]],
  [0.2, (pick, i) => ['PATCH', `/posts/${pick.post()}`, { title: `Title ${i}` }]],
  [0.1, (_, i) => ['POST', '/posts', { title: `New ${i}`, body: 'Text' }]],
  [0.1, (pick, i) => ['PATCH', `/users/${pick.user()}`, { bio: `Bio ${i}` }]],
];

/** The same endless series of `{ method, path, body, user }` each time. */
export function* requests({ writePercent, neverRepeats, seed = 1 }) {
  const first = seed;
  const random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  // Zipf's law with the exponent 1, as the inverse of its continuous form.
  const skewed = (table) => () => Math.floor((ACTIVE[table] + 1) ** random());
  const inTurn =
    (table, last = ACTIVE[table]) =>
    () =>
      1 + (last++ % ROWS[table]);
  const keysOf = neverRepeats ? inTurn : skewed;
  const pick = { user: keysOf('users'), post: keysOf('posts') };
  const sender = skewed('users');
  for (let i = 0; ; i++) {
    const kinds = 100 * random() < writePercent ? WRITES : READS;
    let at = random();
    const [, make] = kinds.find(([share]) => (at -= share) < 0) ?? kinds[0];
    const [method, path, body] = make(pick, `${first}.${i}`);
    yield { method, path, body, user: sender() };
  }
}
