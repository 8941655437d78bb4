// Each library's entities are either copied, and can then be changed and saved, or refused with a remedy that works.
import { describe, expect, test } from '@jest/globals';
import { serialize } from '@mikro-orm/core';
import mongoose from 'mongoose';
import { DataTypes, Op, Sequelize } from 'sequelize';
import { afterTest, setup } from '../support/harness.js';
import { importPackage, openBlog, rowsOf, SCHEMA } from './libraries/blog/schema.js';
import { setUp, useServer } from './support.js';

const server = useServer();
const BLOG = `${SCHEMA}; ${rowsOf({ users: 2, posts: 4, comments: 1 })}`;

/** `hit` loads a value, and gives the copy that the next caller gets. */
async function start() {
  const context = await setUp(server, { schema: BLOG });
  const { cache, registry, pool } = context;
  let keys = 0;
  return {
    ...context,
    async hit(source) {
      await source();
      await registry.sync();
      const key = ++keys;
      const loaded = await cache.getOrLoad(key, source);
      const copy = cache.get(key);
      expect(copy === loaded).toBe(false);
      return { loaded, copy, again: () => cache.get(key) };
    },
    title: async (id) =>
      (await pool.query('SELECT title FROM posts WHERE id = $1', [id])).rows[0].title,
  };
}

describe.each(['typeorm', 'typeorm03'])('%s', (library) => {
  async function open(url) {
    const { BaseEntity, DataSource, EntitySchema } = await importPackage(library);
    class Post extends BaseEntity {}
    class User {}
    const id = { type: 'int', primary: true };
    const entities = [
      {
        name: 'User',
        target: User,
        tableName: 'users',
        columns: { id, name: { type: 'text' } },
        relations: {
          posts: { type: 'one-to-many', target: 'Post', inverseSide: 'author', lazy: true },
        },
      },
      {
        name: 'Post',
        target: Post,
        tableName: 'posts',
        columns: { id, title: { type: 'text' }, updated_at: { type: 'timestamptz' } },
        relations: {
          author: { type: 'many-to-one', target: 'User', joinColumn: { name: 'user_id' } },
        },
      },
    ].map((entity) => new EntitySchema(entity));
    const source = await new DataSource({ type: 'postgres', url, entities }).initialize();
    afterTest(() => source.destroy());
    return { Post, users: source.getRepository(User) };
  }

  test('a copy with a lazy relation can be changed and saved', async () => {
    const { hit, url, title, warnings } = await start();
    const { Post } = await open(url);
    const { loaded, copy, again } = await hit(() =>
      Post.findOne({ where: { id: 1 }, relations: { author: true } }),
    );
    expect(copy).toStrictEqual(loaded);
    expect((await copy.author.posts).map(({ id }) => id).sort()).toEqual([1, 3]);
    copy.title = 'changed';
    expect([again().title, Object.keys(again().author), Object.keys(loaded.author)]).toEqual([
      't1',
      ['id', 'name'],
      ['id', 'name'],
    ]);
    await copy.save();
    expect([await title(1), again(), warnings]).toEqual(['changed', undefined, []]);
  });

  test("a lazy relation's promise is refused until it is awaited", async () => {
    const { hit, url, warnings } = await start();
    const { users } = await open(url);
    const find = () => users.findOneBy({ id: 1 });
    const pending = await hit(() =>
      find().then((user) => ({ posts: Promise.resolve(user.__posts__) })),
    );
    expect([pending.copy, warnings.splice(0)]).toEqual([
      undefined,
      [expect.stringContaining('Await it')],
    ]);
    const awaited = await hit(() => find().then(async (user) => (await user.posts, user)));
    expect([(await awaited.copy.posts).length, warnings]).toEqual([2, []]);
  });
});

test('Sequelize: a copy with associations, one of them called `writer`, can be changed and saved', async () => {
  const { hit, url, title, warnings } = await start();
  const sequelize = new Sequelize(url, { logging: () => {}, define: { timestamps: false } });
  afterTest(() => sequelize.close());
  const User = sequelize.define(
    'user',
    { name: DataTypes.TEXT },
    { scopes: { named: { where: { name: { [Op.ne]: '' } } } } },
  );
  const Post = sequelize.define('post', { title: DataTypes.TEXT, updated_at: DataTypes.DATE });
  Post.belongsTo(User, { as: 'writer', foreignKey: 'user_id' });
  User.hasMany(Post, { foreignKey: 'user_id' });
  const include = { model: User.scope('named'), as: 'writer', include: [Post] };
  const { loaded, copy, again } = await hit(() =>
    Post.findAll({ include, order: [Sequelize.literal('1')] }),
  );
  expect(JSON.stringify(copy)).toBe(JSON.stringify(loaded));
  const [post] = copy;
  [post.title, post.writer.name] = ['changed', 'unsaved'];
  expect([post.changed(), again()[0].title, again()[0].writer.name, loaded[0].changed()]).toEqual([
    ['title'],
    't1',
    'n1',
    false,
  ]);
  await post.save();
  expect([
    await title(1),
    (await post.getWriter()).name,
    (await post.reload()).writer.name,
    warnings,
  ]).toEqual(['changed', 'n1', 'n1', []]);
});

test('Prisma: rows are copied, and those of a result extension once they are spread', async () => {
  const { hit, url, title, warnings } = await start();
  const { prisma, close } = await openBlog('prisma', url);
  afterTest(close);
  const { loaded, copy, again } = await hit(() =>
    prisma.posts.findUnique({ where: { id: 1 }, include: { author: true } }),
  );
  expect(copy).toEqual(loaded);
  copy.title = 'changed';
  expect(again().title).toBe('t1');
  await prisma.posts.update({ where: { id: 1 }, data: { title: copy.title } });
  expect([await title(1), warnings]).toEqual(['changed', []]);

  const loud = { needs: { name: true }, compute: ({ name }) => `${name}!` };
  const find = () =>
    prisma.$extends({ result: { users: { loud } } }).users.findFirst({ where: { id: 1 } });
  expect([(await hit(find)).copy, warnings]).toEqual([
    undefined,
    [expect.stringMatching(/Proxy.*plain data/)],
  ]);
  expect((await hit(async () => JSON.parse(JSON.stringify(await find())))).copy.loud).toBe('n1!');
});

test('MikroORM: managed entities are refused, with or without a copy, and their data is cached', async () => {
  const { hit, url, warnings, registry } = await start();
  const { orm, close } = await openBlog('mikro-orm', url);
  afterTest(close);
  const find = () =>
    orm.em.fork().find('users', {}, { populate: ['posts'], orderBy: { id: 'asc' } });
  expect((await hit(async () => ({ page: { items: await find() } }))).copy).toBeUndefined();
  registry.define('Shared', { clone: false });
  await registry.getCache('Shared').getOrLoad(1, async () => new Map([[1, await find()]]));
  expect(warnings).toEqual(
    Array(2).fill(expect.stringMatching(/MikroORM manages.*serialize\(entity\)/)),
  );
  expect((await hit(async () => serialize(await find()))).copy[0]).toMatchObject({ name: 'n1' });
});

describe('Mongoose', () => {
  const { ObjectId, Decimal128, UUID } = mongoose.Schema.Types;
  const Tree = mongoose.model(
    'Tree',
    new mongoose.Schema({
      name: String,
      tags: [String],
      by: ObjectId,
      price: Decimal128,
      code: UUID,
      at: Date,
      photo: Buffer,
    }),
  );
  const row = {
    _id: new mongoose.Types.ObjectId(),
    name: 'Ash',
    tags: ['a'],
    price: '1.5',
    code: crypto.randomUUID(),
    at: new Date(5),
    photo: Buffer.of(1),
  };
  const find = async () => ({ tree: Tree.hydrate(row) });

  test('a document is refused with `clone`, and its plain data is copied', async () => {
    const { cache, warnings } = setup({ clone: true });
    const [one, other] = await Promise.all([cache.getOrLoad(1, find), cache.getOrLoad(1, find)]);
    expect([one.tree === other.tree, cache.has(1)]).toEqual([false, false]);
    expect(warnings).toEqual([
      expect.stringMatching(/Mongoose document \(Tree\) at `tree`.*`lean\(\)` or `toObject\(\)`/),
    ]);
    const plain = await cache.getOrLoad(2, async () => (await find()).tree.toObject());
    cache.get(2).tags.push('b');
    expect([JSON.stringify(cache.get(2)), warnings.length]).toEqual([JSON.stringify(plain), 1]);
    expect(Tree.hydrate(cache.get(2)).set('name', 'Elm').$getChanges()).toEqual({
      $set: { name: 'Elm' },
    });
  });

  test('`clone: false` shares one, and `verify` compares its fields', async () => {
    const { cache, warnings, errors, registry } = setup({ verify: 1, clone: false });
    await cache.getOrLoad(1, find);
    await cache.getOrLoad(1, find);
    await cache.getOrLoad(1, () => ({ tree: Tree.hydrate({ ...row, name: 'Elm' }) }));
    await registry.sync();
    expect(warnings).toEqual([]);
    expect(errors.map(({ path }) => path)).toEqual(['tree.name']);
  });
});
