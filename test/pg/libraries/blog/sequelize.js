export async function open({ url, load, size }) {
  const { DataTypes, Sequelize } = await load('sequelize');
  const { DATE, INTEGER, TEXT } = DataTypes;
  const define = { timestamps: false, freezeTableName: true };
  const sequelize = new Sequelize(url, { logging: false, define, pool: { max: size } });
  const { models } = sequelize;
  const users = sequelize.define('users', {
    email: { type: TEXT, unique: true },
    name: TEXT,
    bio: TEXT,
  });
  const posts = sequelize.define('posts', { user_id: INTEGER, title: TEXT, updated_at: DATE });
  sequelize.define('comments', { post_id: INTEGER, body: TEXT });
  users.hasMany(posts, { foreignKey: 'user_id' });
  posts.belongsTo(users, { foreignKey: 'user_id', as: 'author' });
  const callsOn = (transaction) => {
    const by = (column, value, more) => ({ where: { [column]: value }, transaction, ...more });
    const all = (table, column, value) =>
      models[table].findAll(by(column, value, { order: ['id'] }));
    return {
      one: (table, column, value) => models[table].findOne(by(column, value)),
      nameOf: (id) => users.findByPk(id, { attributes: ['id', 'name'], transaction }),
      all,
      any: all,
      page: (table, column, value) =>
        models[table].findAll(by(column, value, { order: [['id', 'DESC']], limit: 2, offset: 1 })),
      count: (table, column, value) => models[table].count(by(column, value)),
      withPosts: (id) => users.findByPk(id, { include: posts, transaction }),
      withAuthor: (id) => posts.findByPk(id, { include: 'author', transaction }),
      insert: (table, row) => models[table].create(row, { transaction }),
      update: (table, id, column, value) => models[table].update({ [column]: value }, by('id', id)),
      save: async (table, id, column, value) =>
        (await models[table].findOne(by('id', id))).update({ [column]: value }, { transaction }),
      remove: (table, id) => models[table].destroy(by('id', id)),
      upsert: (email, name) => users.upsert({ email, name }, { transaction }),
      findOrCreate: (email, name) => users.findOrCreate(by('email', email, { defaults: { name } })),
    };
  };
  return {
    ...callsOn(undefined),
    transaction: (work) => sequelize.transaction((transaction) => work(callsOn(transaction))),
    async edit(table, id) {
      const entity = await models[table].findByPk(id);
      return { entity, save: () => entity.save() };
    },
    close: () => sequelize.close(),
  };
}
