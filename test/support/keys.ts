class Query {
  constructor(readonly page) {}
}

/** One of each kind of key. The samples in `test/release` go by their order. */
export const KEYS = [
  ...[7, -1.5, 2n ** 70n, '', 'a:b', 'a\nb', '😀', '\ud800', '%', '\0~x', true, null, undefined],
  'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11',
  new Date(5),
  { toJSON: () => 'an id object' },
  [],
  ['a:b', 'c'],
  ['a', 'b:c'],
  { b: 1, a: [null, { c: undefined }] },
  new Query(2),
  new Map([
    ['z', 1],
    ['a', 2],
  ]),
  new Set([2, 1]),
  Buffer.from('ab'),
];
