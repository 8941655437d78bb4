import { Exclude } from 'class-transformer';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { afterTest } from '../support/harness.js';

@Entity()
export class Account {
  @PrimaryColumn('int') id;
  @Column('text') name;
  @Column('text') email;
  @Exclude() @Column('text') passwordHash;
}

/** TypeORM on a database in memory, with the accounts 1 (Zoe) and 2 (Abe). */
export async function startDatabase() {
  const dataSource = new DataSource({ type: 'sqljs', entities: [Account], synchronize: true });
  await dataSource.initialize();
  afterTest(() => dataSource.destroy());
  const accounts = dataSource.getRepository(Account);
  await accounts.insert([
    { id: 1, name: 'Zoe', email: 'zoe@x', passwordHash: 'hash of zoe' },
    { id: 2, name: 'Abe', email: 'abe@x', passwordHash: 'hash of abe' },
  ]);
  return { dataSource, accounts };
}
