import { AsyncLocalStorage } from 'node:async_hooks';
import {
  Cached,
  CachedMany,
  CacheEvict,
  CachePut,
  CacheTransaction,
  dependsOn,
} from 'nestjs-lru-cache';

export const tenants = new AsyncLocalStorage();
export const IDS = [1, 2, 3];
export const EMAILS = ['e1', 'e2', 'e3', 'e4'];
const first = async (rows) => (await rows)[0] ?? null;
const itsTag = { tags: (id) => `user:${id}` };

/** An error that carries what it was made from, so that a fallback can be checked like any result. */
export class Denial extends Error {
  constructor(readonly row) {
    super('denied');
  }
}

export class Users {
  /** Changes when the rows do behind the cache's back, which only a ttl can make up for. */
  epoch = 0;

  constructor(
    private db,
    private pause,
  ) {}

  /** Every row says for which tenant it was read. */
  stamp = (row) => ({ ...row, tenant: tenants.getStore(), epoch: this.epoch });
  select = async (matches) => (await this.db.select(matches)).map(this.stamp);

  /** A write may come before the inner read, or after it. */
  async around(read) {
    await this.pause();
    return read().finally(this.pause);
  }

  @Cached('User')
  async byId(id) {
    return first(this.select((row) => row.id === id));
  }

  @Cached('User', { by: 'email' })
  async byEmail(email) {
    return first(this.select((row) => row.email === email));
  }

  @CachedMany('User')
  async byIds(ids) {
    return this.select((row) => ids.includes(row.id));
  }

  @Cached('Team')
  async team(team) {
    return this.select((row) => row.team === team);
  }

  @Cached('Profile', { tags: (_row, id) => `user:${id}` })
  async profile(id) {
    return first(this.select((row) => row.id === id));
  }

  /** The order of the sort's properties is part of the answer, and not of the key. */
  @Cached('Detail')
  async detail(id, sort) {
    const row = await first(this.select((row) => row.id === id));
    return row && { ...row, order: Object.keys(sort).join() };
  }

  @Cached('Card')
  async card(id) {
    return this.around(() => this.byId(id));
  }

  @Cached('Mail')
  async mail(email) {
    return this.around(() => this.byEmail(email));
  }

  @CachedMany('Cards')
  async cards(ids) {
    return (await Promise.all(ids.map((id) => this.card(id)))).filter(Boolean);
  }

  @Cached('Roster')
  async roster(ids) {
    return this.around(() => (ids.length > 2 ? this.cards(ids) : this.byIds(ids)));
  }

  @Cached('Board')
  async board(team) {
    return this.around(() => this.team(team));
  }

  @Cached('Tagged')
  async tagged(id) {
    const row = await first(this.select((row) => row.id === id));
    dependsOn(`user:${id}`);
    return row;
  }

  @Cached('User', { when: () => false })
  async skipped(id) {
    return first(this.select((row) => row.id === id));
  }

  /** Its type has no `vary`. */
  @Cached('Note', { vary: () => tenants.getStore(), when: (id) => id !== 1 })
  async note(id) {
    return first(this.select((row) => row.id === id));
  }

  @Cached('Guard')
  async guard(id) {
    const row = await this.around(() => this.byId(id));
    if (row?.team === 0) return row;
    throw new Denial(row);
  }

  @Cached('Report')
  async report(id) {
    return this.around(() => this.skipped(id));
  }

  @Cached('Memo')
  async memo(id) {
    return this.around(() => this.note(id));
  }

  @Cached('Banner')
  async banner(id) {
    return this.around(() => this.guard(id)).catch((error) => {
      if (error instanceof Denial) return error.row;
      return this.card(id);
    });
  }

  @CachePut('User')
  @CacheEvict('Profile', itsTag)
  @CacheEvict('Detail')
  async put(id, work) {
    const row = await work();
    return row.gone ? null : this.stamp(row);
  }

  @CacheEvict('User')
  @CacheEvict('Profile', itsTag)
  @CacheEvict('Detail')
  async evict(_id, work) {
    await work();
  }

  @CacheEvict('User', { by: 'email', key: (id) => `e${id}` })
  @CacheEvict('Profile', itsTag)
  @CacheEvict('Detail')
  async evictByEmail(_id, work) {
    await work();
  }

  @CacheEvict('User', { all: true })
  @CacheEvict('Profile', { all: true })
  @CacheEvict('Detail', { all: true })
  @CacheEvict('Tagged', { all: true })
  async evictAll(_id, work) {
    await work();
  }

  @CacheTransaction()
  async request(work) {
    return work();
  }
}

/** Each query: the method, its first argument, the rows that it asks for, and any second argument. */
export const QUERIES = [
  ...IDS.flatMap((id) =>
    ['byId', 'byId', 'profile'].map((name) => [name, id, (row) => row.id === id]),
  ),
  ...EMAILS.map((email) => ['byEmail', email, (row) => row.email === email]),
  ...[0, 1].map((team) => ['team', team, (row) => row.team === team]),
  ...[[1, 2], IDS].map((ids) => ['byIds', ids, (row) => ids.includes(row.id)]),
];

export const TRACKED_TYPES = 'Card Mail Cards Roster Board Tagged Guard Report Memo Banner'.split(
  ' ',
);

const OUTER = {
  byId: ['card', 'banner'],
  profile: ['tagged', 'report', 'memo'],
  byEmail: ['mail'],
  byIds: ['cards', 'roster'],
  team: ['board'],
};

/** The same questions, put to tracked methods that build on the others. */
export const TRACKED_QUERIES = QUERIES.flatMap(([method, ...rest]) =>
  OUTER[method].map((outer) => [outer, ...rest]),
);

export const SORTED_QUERIES = IDS.flatMap((id) =>
  [
    { a: 1, b: 1 },
    { b: 1, a: 1 },
  ].map((sort) => ['detail', id, (row) => row.id === id, sort]),
);
