// Each kind of read, the writes that its entry must survive, and those that must reach it.
// User 1 has the posts 1, 4 and 7, user 2 has 2, 5 and 8, user 3 has 3, 6 and 9, and the others have none.
export const ROWS = { users: 24, authors: 3, posts: 9, comments: 9 };

const newUser = (email) => ['insert', 'users', { email, name: 'new' }];
const newPost = (user_id) => ['insert', 'posts', { user_id, title: 'new' }];
const set = (table, id, column, value = 'changed') => ['update', table, id, column, value];

const OTHER_TABLE = [
  ['insert', 'comments', { post_id: 1, body: 'new' }],
  set('comments', 1, 'body'),
  ['remove', 'comments', 2],
];
const OTHER_USERS = [
  newUser('new@x'),
  set('users', 5, 'name'),
  set('users', 5, 'email'),
  ['save', 'users', 6, 'name', 'saved'],
  ['findOrCreate', 'found@x', 'found'],
  ['remove', 'users', 7],
];
const OTHER_POSTS = [
  newPost(3),
  set('posts', 3, 'title'),
  set('posts', 6, 'user_id', 4),
  ['save', 'posts', 3, 'title', 'saved'],
  ['remove', 'posts', 9],
];
const POSTS_OF_1 = [
  newPost(1),
  set('posts', 4, 'title'),
  set('posts', 3, 'user_id', 1),
  set('posts', 7, 'user_id', 3),
  ['remove', 'posts', 4],
];

export const PRECISION = {
  'some columns of a row': {
    read: ['nameOf', 1],
    survives: [...OTHER_TABLE, set('users', 1, 'bio'), set('users', 1, 'email')],
    yields: [set('users', 1, 'name'), ['save', 'users', 1, 'name', 'saved']],
  },
  'a row by its primary key': {
    read: ['one', 'users', 'id', 4],
    survives: [...OTHER_TABLE, ...OTHER_USERS, newPost(2)],
    yields: [set('users', 4, 'bio'), ['upsert', 'u4@x', 'upserted'], ['remove', 'users', 4]],
  },
  'a row by a unique column': {
    read: ['one', 'users', 'email', 'u4@x'],
    survives: [...OTHER_TABLE, ...OTHER_USERS],
    yields: [set('users', 4, 'name'), set('users', 4, 'email', 'moved@x')],
  },
  'a row whose table has a trigger for `updated_at`': {
    read: ['one', 'posts', 'id', 1],
    survives: OTHER_POSTS,
    yields: [set('posts', 1, 'title', 't1')],
  },
  'no row by a unique column': {
    read: ['one', 'users', 'email', 'later@x'],
    survives: [newUser('new@x'), ['findOrCreate', 'found@x', 'found']],
    yields: [newUser('later@x')],
  },
  'no row by its primary key': {
    read: ['one', 'users', 'id', 99],
    survives: [['insert', 'users', { id: 98, email: 'new@x', name: 'new' }]],
    yields: [['insert', 'users', { id: 99, email: 'later@x', name: 'new' }]],
  },
  'all rows with a value': {
    read: ['all', 'posts', 'user_id', 1],
    survives: [...OTHER_TABLE, ...OTHER_POSTS, set('users', 1, 'name')],
    yields: POSTS_OF_1,
  },
  'all rows with one of several values': {
    read: ['any', 'posts', 'user_id', [1, 2]],
    survives: OTHER_POSTS,
    yields: [newPost(2), ...POSTS_OF_1],
  },
  'a page': {
    read: ['page', 'posts', 'user_id', 1],
    survives: [...OTHER_TABLE, newPost(2)],
    yields: [newPost(1), set('posts', 4, 'title'), ['remove', 'posts', 7]],
  },
  'a count': {
    read: ['count', 'posts', 'user_id', 1],
    survives: [...OTHER_TABLE, newPost(2), set('posts', 1, 'title')],
    yields: [newPost(1), set('posts', 2, 'user_id', 1), ['remove', 'posts', 4]],
  },
  'a row with its children': {
    read: ['withPosts', 1],
    survives: [...OTHER_TABLE, ...OTHER_USERS, ...OTHER_POSTS],
    yields: [set('users', 1, 'name'), ...POSTS_OF_1],
  },
  'a row with its parent': {
    read: ['withAuthor', 1],
    survives: [
      ...OTHER_TABLE,
      ...OTHER_USERS,
      ...OTHER_POSTS,
      newPost(1),
      set('posts', 4, 'title'),
    ],
    yields: [
      set('users', 1, 'name'),
      set('posts', 1, 'title'),
      set('posts', 1, 'user_id', 2),
      set('users', 2, 'bio'),
    ],
  },
};
