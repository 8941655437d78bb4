import { expect, test } from '@jest/globals';
import { DATABASE } from '../../../src/adapter-api.js';
import { Commits } from '../../../src/pg/feed/commits.js';
import { Visibility } from '../../../src/pg/feed/visibility.js';
import { namesOf } from '../../../src/pg/names.js';
import { afterTest, deferred } from '../../support/harness.js';

const table = { id: 'public.t', columns: new Map(), uniqueKeys: [] };
const CATALOG = { relationsByOid: new Map([[1, { table }]]) };
const tableOf = (oid) => CATALOG.relationsByOid.get(oid)?.table;

function truncating(oid) {
  const commits = new Commits();
  commits.use(tableOf);
  commits.take({ kind: 'begin', xid: 7 });
  commits.take({ kind: 'layout', oid, columns: [] });
  commits.take({ kind: 'truncate', oids: [oid] });
  const commit = () => (commits.take({ kind: 'commit', end: 1n }), commits.drain());
  return { commits, commit };
}

function hiding(xids) {
  const calls = [];
  const note = (name) => (argument) => calls.push([name, argument]);
  const write = { touch: note('touch'), tellOthers: note('tell'), end: note('end') };
  const visibility = new Visibility(
    { beginWrite: () => write },
    () => deferred().promise,
    note('fail'),
  );
  afterTest(() => visibility.close());
  visibility.add({ xids, names: ['@a'] });
  expect(calls.splice(0)).toEqual([['touch', ['@a']]]);
  return { visibility, calls };
}

test('a transaction is handed over only when it is complete', () => {
  const { commits, commit } = truncating(1);
  expect(commits.drain()).toBeUndefined();
  expect(commit()).toEqual({ xids: [7], names: namesOf([{ kind: 'anything', table }]) });
  expect(commits.metStranger).toBe(false);
});

test('a table that the catalog does not know touches everything, and asks for a new catalog', () => {
  const { commits, commit } = truncating(2);
  expect(commit().names).toEqual([DATABASE]);
  expect(commits.metStranger).toBe(true);
});

test('what was named by an older catalog touches everything', () => {
  const { commits, commit } = truncating(1);
  commits.use((oid) => tableOf(oid));
  expect(commit().names).toEqual([DATABASE]);
  const { visibility, calls } = hiding([7]);
  visibility.widen();
  expect(calls).toEqual([['touch', [DATABASE]]]);
});

test('other instances hear of a visible commit that came together with a hidden one', () => {
  const { visibility, calls } = hiding([7, 8]);
  visibility.see('7:7:');
  expect(calls).toEqual([]);
  visibility.see('7:9:7');
  visibility.see('7:10:7');
  expect(calls.splice(0)).toEqual([['tell', undefined]]);
  visibility.see('10:10:');
  expect(calls).toEqual([['end', true]]);
});
