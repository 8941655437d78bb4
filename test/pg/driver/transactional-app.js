// A Nest application with @nestjs-cls/transactional, whose CommonJS cannot load Nest 12 inside Jest.
// It prints what its calls gave.
import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Inject, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule } from 'nestjs-cls';
import { Cached, CachePut, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { DataSource, EntitySchema } from 'typeorm';

class User {}
const columns = { id: { type: 'int', primary: true }, name: { type: 'text' } };
const entity = new EntitySchema({ name: 'User', target: User, tableName: 'users', columns });
const source = new DataSource({ type: 'postgres', url: process.argv[2], entities: [entity] });

class Users {
  loads = 0;

  async list() {
    this.loads++;
    return this.host.tx.find(User, { order: { id: 'ASC' } });
  }

  async find(id) {
    return this.host.tx.findOneBy(User, { id });
  }

  async put(id, name) {
    return this.host.tx.save(Object.assign(new User(), { id, name }));
  }

  async rename(id, name) {
    await this.put(id, name);
    return this.find(id);
  }
}
Reflect.decorate([Inject(TransactionHost)], Users.prototype, 'host');
for (const [name, decorator] of Object.entries({
  list: Cached(),
  find: Cached('User'),
  put: CachePut('User'),
  rename: Transactional(),
})) {
  const descriptor = Object.getOwnPropertyDescriptor(Users.prototype, name);
  const decorated = Reflect.decorate([decorator], Users.prototype, name, descriptor);
  Object.defineProperty(Users.prototype, name, decorated);
}

class Database {}
Module({
  providers: [{ provide: DataSource, useFactory: () => source.initialize() }],
  exports: [DataSource],
})(Database);

const warnings = [];
const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
class Root {}
Module({
  imports: [
    ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ imports: [Database], adapter })] }),
    LruCacheModule.forRoot({ database: watchPostgres(), onWarning: (text) => warnings.push(text) }),
  ],
  providers: [Users],
})(Root);

const app = await NestFactory.createApplicationContext(Root, { logger: ['error'] });
const users = app.get(Users);
const names = async () => (await users.list()).map(({ name }) => name).join('');
const found = { lists: [await names(), await names()], loads: users.loads, warnings };
await source.manager.update(User, 3, { name: 'x' });
found.lists.push(await names());

await users.find(1);
found.refusal = await users.rename(1, 'b').catch(({ code }) => code);
found.afterRefusal = (await users.find(1)).name;
found.inTransaction = (await users.rename(1, 'y')).name;
found.afterCommit = (await users.find(1)).name;
await app.close();
await source.destroy();
console.log(JSON.stringify(found));
