import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import type { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Injectable } from '@nestjs/common';
import { CacheTransaction } from 'nestjs-lru-cache';
import type { Repository } from 'typeorm';
import { UsersService } from '../users/users.service.js';
import type { PostWithAuthor } from './post.dto.js';
import { Post } from './post.entity.js';

const PAGE_SIZE = 10;

/** No read has a decorator: `queries: true` answers their repeated SELECTs from memory. */
@Injectable()
export class PostsService {
  constructor(
    private readonly database: TransactionHost<TransactionalAdapterTypeOrm>,
    private readonly users: UsersService,
  ) {}

  findById(id: number): Promise<Post | null> {
    return this.posts.findOneBy({ id });
  }

  async listWithAuthors(page: number): Promise<PostWithAuthor[]> {
    const posts = await this.posts.find({
      order: { id: 'DESC' },
      skip: (page - 1) * PAGE_SIZE,
      take: PAGE_SIZE,
    });
    const authors = await this.users.findByIds(posts.map((post) => post.authorId));
    return posts.map((post) => ({
      ...post,
      author: authors.find(({ id }) => id === post.authorId),
    }));
  }

  /** If the title is taken, the database and the cache roll back, and nobody has seen the changed user. */
  @CacheTransaction()
  @Transactional()
  async publish(authorId: number, title: string): Promise<PostWithAuthor> {
    const author = await this.users.recordPost(authorId, title);
    return { ...(await this.posts.save({ authorId, title })), author };
  }

  private get posts(): Repository<Post> {
    return this.database.tx.getRepository(Post);
  }
}
