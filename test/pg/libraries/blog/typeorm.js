export async function open({ library, url, load, size, cache }) {
  const { DataSource, EntitySchema, In } = await load(library);
  const id = { type: 'int', primary: true, generated: true };
  const [text, int] = [{ type: 'text' }, { type: 'int' }];
  const entities = [
    {
      name: 'users',
      columns: { id, email: text, name: text, bio: { ...text, nullable: true } },
      relations: { posts: { type: 'one-to-many', target: 'posts', inverseSide: 'author' } },
    },
    {
      name: 'posts',
      columns: {
        id,
        user_id: int,
        title: text,
        updated_at: { type: 'timestamptz', default: () => 'now()' },
      },
      relations: {
        author: { type: 'many-to-one', target: 'users', joinColumn: { name: 'user_id' } },
      },
    },
    { name: 'comments', columns: { id, post_id: int, body: text } },
  ].map((entity) => new EntitySchema(entity));
  const source = new DataSource({ type: 'postgres', url, entities, poolSize: size, cache });
  await source.initialize();
  const order = { id: 'ASC' };
  const callsOn = (manager) => ({
    one: (table, column, value) => manager.findOneBy(table, { [column]: value }),
    nameOf: (id) => manager.findOne('users', { where: { id }, select: { id: true, name: true } }),
    all: (table, column, value) => manager.find(table, { where: { [column]: value }, order }),
    any: (table, column, values) => manager.find(table, { where: { [column]: In(values) }, order }),
    page: (table, column, value) =>
      manager.find(table, { where: { [column]: value }, order: { id: 'DESC' }, take: 2, skip: 1 }),
    count: (table, column, value) => manager.countBy(table, { [column]: value }),
    latest: () => manager.find('posts', { order: { id: 'DESC' }, take: 10 }),
    withPosts: (id) => manager.findOne('users', { where: { id }, relations: { posts: true } }),
    withAuthor: (id) => manager.findOne('posts', { where: { id }, relations: { author: true } }),
    // `save` would leave a given id to the sequence.
    insert: (table, row) =>
      row.id
        ? manager.createQueryBuilder().insert().into(table, Object.keys(row)).values(row).execute()
        : manager.save(table, { ...row }),
    update: (table, id, column, value) => manager.update(table, id, { [column]: value }),
    save: (table, id, column, value) => manager.save(table, { id, [column]: value }),
    remove: (table, id) => manager.delete(table, id),
    upsert: (email, name) => manager.upsert('users', { email, name }, ['email']),
  });
  return {
    ...callsOn(source.manager),
    transaction: (work) => source.transaction((manager) => work(callsOn(manager))),
    async edit(table, id) {
      const entity = await source.manager.findOneBy(table, { id });
      return { entity, save: () => source.manager.save(table, entity) };
    },
    close: () => source.destroy(),
    source,
  };
}
