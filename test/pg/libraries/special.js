// The checks that only one library needs.
import assert from 'node:assert/strict';
import { openBlog } from './blog/schema.js';

const prisma = ({ url, load, blog, registry, complaints, call, cached, textOf }) => ({
  async 'without the extension, merged calls are noticed and never stale'() {
    const bare = await openBlog('prisma', url, { load, isExtended: false });
    const reads = [
      ['one', 'users', 'id', 1],
      ['one', 'users', 'id', 2],
      ['withPosts', 3],
      ['one', 'posts', 'id', 1],
    ];
    // A statement of its own keeps a load from counting as one that has read nothing.
    const readAll = () =>
      Promise.all(
        reads.map((read) =>
          registry.getCache('Merged').getOrLoad(textOf(read), async () => {
            const [found] = await Promise.all([call(read, bare), bare.count('comments', 'id', 1)]);
            return found;
          }),
        ),
      );
    try {
      for (const [table, id, column] of [
        ['users', 2, 'name'],
        ['posts', 3, 'title'],
        ['posts', 1, 'title'],
      ]) {
        await readAll();
        await bare.update(table, id, column, 'changed');
        const expected = await Promise.all(reads.map((read) => call(read)));
        assert.equal(textOf(await readAll()), textOf(expected));
      }
      assert.match(complaints.splice(0).join(), /\$extends\(prismaExtension\)/);
    } finally {
      await bare.close();
    }
  },

  async 'the extension keeps apart the loads of one interactive transaction'() {
    const reads = [1, 2].map((id) => ['all', 'posts', 'user_id', id]);
    await blog.transaction((tx) => Promise.all(reads.map((read) => cached(read, tx))));
    await blog.update('posts', 2, 'title', 'changed');
    assert.deepEqual(
      reads.map((read) => registry.getCache('Read').has(textOf(read))),
      [true, false],
    );
  },

  async 'the extension keeps a call that must reach the server out of a covered batch'() {
    const find = (id) => blog.prisma.users.findUnique({ where: { id } }).then(({ name }) => name);
    const both = () => Promise.all([registry.cachedQueries(() => find(1)), find(2)]);
    const [, before] = await both();
    const stranger = new (await load('pg')).Client(url);
    stranger[Symbol.for('nestjs-lru-cache.unwatched')] = true;
    await stranger.connect();
    await stranger
      .query("UPDATE users SET name = 'unseen' WHERE id = 2")
      .finally(() => stranger.end());
    const [, after] = await both();
    await blog.update('users', 2, 'name', before);
    assert.equal(after, 'unseen');
  },

  async 'the extension leaves batches, the fluent API and merging within one load as they are'() {
    const { users } = blog.prisma;
    const find = (id) => users.findUnique({ where: { id } });
    const cache = registry.getCache('Batch');
    const [first, posts] = await cache.getOrLoad('batch', () =>
      blog.prisma.$transaction([find(1), find(2).posts()]),
    );
    assert.deepEqual([first.name, posts.length], ['n1', 3]);
    await cache.getOrLoad('merged', () => Promise.all([find(1), find(2)]));
    assert.equal(cache.explain('merged').dependsOn.length, 1);
  },
});

const mikroOrm = ({ load, blog, registry, complaints }) => ({
  async 'managed entities are not cached, wherever in a result they are'() {
    const { Reference } = await load('@mikro-orm/postgresql');
    const cache = registry.getCache('Managed');
    const find = () => blog.orm.em.fork().findOne('users', 1, { populate: ['posts'] });
    const shapes = [
      (user) => user,
      (user) => ({ page: [new Map([[1, user]])] }),
      (user) => user.posts,
      (user) => Reference.create(user),
    ];
    for (const [key, shape] of shapes.entries()) {
      await cache.getOrLoad(key, async () => shape(await find()));
      assert.equal(cache.has(key), false);
    }
    assert.match(complaints.splice(0).join(), /entities that MikroORM manages/);
  },
});

const sequelize = ({ blog, cached, assertHit }) => ({
  async 'the insert that `findOrCreate` hides in a temporary function counts'() {
    const read = ['one', 'users', 'email', 'later@x'];
    await cached(read);
    await assertHit(read, 'before the insert');
    await blog.findOrCreate('later@x', 'later');
    assert.equal((await cached(read)).name, 'later');
  },

  async 'a cached instance can be changed and saved, and leaves the entry alone until then'() {
    const read = ['one', 'users', 'id', 1];
    await cached(read);
    const user = (await cached(read)).set('name', 'changed');
    assert.equal((await cached(read)).name, 'n1');
    await user.save();
    assert.equal((await cached(read)).name, 'changed');
  },
});

export const SPECIAL = { prisma, 'mikro-orm': mikroOrm, sequelize };
