// The calls of a blog: 5% writes, and keys of which a few are far more popular than the rest.
export const ROWS = { users: 200, posts: 1000, comments: 5000 };

/** Each with its share in per cent, the tables that it reads or writes, and its call. */
const MIX = [
  [32, ['posts', 'users'], (pick) => ['withAuthor', pick.post()]],
  [25, ['comments'], (pick) => ['all', 'comments', 'post_id', pick.post()]],
  [10, ['users'], (pick) => ['one', 'users', 'id', pick.user()]],
  [8, ['users', 'posts'], (pick) => ['withPosts', pick.user()]],
  [5, ['posts'], (pick) => ['page', 'posts', 'user_id', pick.user()]],
  [5, ['comments'], (pick) => ['count', 'comments', 'post_id', pick.post()]],
  [10, ['posts'], () => ['latest']],
  [2.5, ['comments'], (pick, i) => ['insert', 'comments', { post_id: pick.post(), body: `c${i}` }]],
  [0.5, ['comments'], (pick) => ['remove', 'comments', pick.oldComment()]],
  [1, ['posts'], (pick, i) => ['update', 'posts', pick.post(), 'title', `e${i}`]],
  [0.5, ['posts'], (pick, i) => ['insert', 'posts', { user_id: pick.user(), title: `p${i}` }]],
  [0.5, ['users'], (pick, i) => ['update', 'users', pick.user(), 'bio', `b${i}`]],
];

export const isWrite = ([name]) => ['insert', 'update', 'remove'].includes(name);

/** The same endless series of `{ call, tables }` each time. */
export function* calls() {
  let seed = 1;
  const random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  // Zipf's law with the exponent 1, as the inverse of its continuous form.
  const skewed = (count) => Math.floor((count + 1) ** random());
  let removed = 0;
  const pick = {
    user: () => skewed(ROWS.users),
    post: () => skewed(ROWS.posts),
    oldComment: () => 1 + ((removed++ * 37) % ROWS.comments),
  };
  for (let i = 0; ; i++) {
    let at = 100 * random();
    const [, tables, make] = MIX.find(([share]) => (at -= share) < 0);
    yield { call: make(pick, i), tables };
  }
}
