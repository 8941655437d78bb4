// Its packages are installed at different patch versions.
process.env.MIKRO_ORM_ALLOW_VERSION_MISMATCH = '1';

export async function open({ url, load, size }) {
  const { EntitySchema, MikroORM, wrap } = await load('@mikro-orm/postgresql');
  const id = { type: 'number', primary: true };
  const text = { type: 'string' };
  const entities = Object.entries({
    users: {
      email: text,
      name: text,
      bio: { ...text, nullable: true },
      posts: { kind: '1:m', entity: 'posts', mappedBy: 'user_id' },
    },
    posts: {
      user_id: { kind: 'm:1', entity: 'users', fieldName: 'user_id' },
      title: text,
      updated_at: { type: 'Date', defaultRaw: 'now()' },
    },
    comments: { post_id: { type: 'number' }, body: text },
  }).map(
    ([name, more]) => new EntitySchema({ name, tableName: name, properties: { id, ...more } }),
  );
  const orm = await MikroORM.init({ clientUrl: url, entities, pool: { min: 0, max: size } });
  const plain = (found) =>
    Array.isArray(found) ? found.map(plain) : found && wrap(found).toObject();
  const callsOn = (em) => {
    const find = (table, column, value, options = { orderBy: { id: 'asc' } }) =>
      em()
        .find(table, { [column]: value }, options)
        .then(plain);
    const one = (table, column, value, options) =>
      em()
        .findOne(table, { [column]: value }, options)
        .then(plain);
    const flush = async (change) => {
      const manager = em();
      await change(manager);
      await manager.flush();
    };
    return {
      one,
      nameOf: (id) => one('users', 'id', id, { fields: ['name'] }),
      all: find,
      any: find,
      page: (...condition) => find(...condition, { orderBy: { id: 'desc' }, limit: 2, offset: 1 }),
      count: (table, column, value) => em().count(table, { [column]: value }),
      withPosts: (id) => one('users', 'id', id, { populate: ['posts'] }),
      withAuthor: (id) => one('posts', 'id', id, { populate: ['user_id'] }),
      insert: (table, row) => flush((manager) => manager.create(table, row)),
      update: (table, id, column, value) => em().nativeUpdate(table, id, { [column]: value }),
      save: (table, id, column, value) =>
        flush(async (manager) =>
          manager.assign(await manager.findOne(table, id), { [column]: value }),
        ),
      remove: (table, id) => flush((manager) => manager.remove(manager.getReference(table, id))),
      upsert: (email, name) =>
        em().upsert('users', { email, name }, { onConflictFields: ['email'] }),
    };
  };
  return {
    ...callsOn(() => orm.em.fork()),
    transaction: (work) =>
      orm.em
        .fork()
        .transactional((em) => work(callsOn(() => em.fork({ keepTransactionContext: true })))),
    async edit(table, id) {
      const em = orm.em.fork();
      return { entity: await em.findOne(table, id), save: () => em.flush() };
    },
    close: () => orm.close(),
    orm,
  };
}
