import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import type { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Injectable, NotFoundException } from '@nestjs/common';
import { Cached, CachedMany, CacheEvict, CachePut } from 'nestjs-lru-cache';
import { In, Raw, type Repository } from 'typeorm';
import type { CreateUserDto, SearchQuery, UpdateUserDto } from './user.dto.js';
import { User } from './user.entity.js';

/**
 * Cached by hand, which works on any data source: each write says what it changes. The watcher
 * covers these entries as well, so that the feed reaches them.
 */
@Injectable()
export class UsersService {
  constructor(private readonly database: TransactionHost<TransactionalAdapterTypeOrm>) {}

  @Cached('User')
  findById(id: number): Promise<User | null> {
    return this.users.findOneBy({ id });
  }

  /** Finds the same entry as `findById`. */
  @Cached('User', { by: 'email' })
  findByEmail(email: string): Promise<User | null> {
    return this.users.findOneBy({ email });
  }

  /** Gets only the ids that are not cached. */
  @CachedMany('User')
  findByIds(ids: number[]): Promise<User[]> {
    return this.users.findBy({ id: In(ids) });
  }

  @Cached('UserSearch')
  search({ name }: SearchQuery): Promise<User[]> {
    const pattern = `%${name.replace(/[!%_]/g, '!$&')}%`;
    const matches = Raw((column) => `LOWER(${column}) LIKE LOWER(:pattern) ESCAPE '!'`, {
      pattern,
    });
    return this.users.find({ where: { name: matches }, order: { id: 'ASC' }, take: 50 });
  }

  async getById(id: number): Promise<User> {
    return orNotFound(await this.findById(id));
  }

  @CachePut('User')
  create(dto: CreateUserDto): Promise<User> {
    return this.users.save(this.users.create({ ...dto, postCount: 0, latestPost: null }));
  }

  // The cache's decorator goes above the database's, so that it sees the commit or the rollback.
  @CachePut('User')
  @Transactional()
  async update(id: number, dto: UpdateUserDto): Promise<User> {
    if (dto.name !== undefined || dto.email !== undefined) await this.users.update(id, dto);
    // Inside a write method, the finder goes to the database.
    return this.getById(id);
  }

  @CachePut('User')
  async recordPost(id: number, title: string): Promise<User> {
    await this.users.update(id, { latestPost: title, postCount: () => '"postCount" + 1' });
    return this.getById(id);
  }

  @CacheEvict('User')
  async remove(id: number): Promise<void> {
    const { affected } = await this.users.delete(id);
    orNotFound(affected || null);
  }

  private get users(): Repository<User> {
    return this.database.tx.getRepository(User);
  }
}

export function orNotFound<T>(found: T | null): T {
  if (found === null) throw new NotFoundException('There is no such user.');
  return found;
}
