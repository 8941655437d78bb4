import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import type { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Injectable } from '@nestjs/common';
import { Cached, CachePut, CacheTransaction } from 'nestjs-lru-cache';
import type { Repository } from 'typeorm';
import { UsersService } from '../users/users.service.js';
import type { PostWithAuthor } from './post.dto.js';
import { Post } from './post.entity.js';

const PAGE_SIZE = 10;

@Injectable()
export class PostsService {
  constructor(
    private readonly database: TransactionHost<TransactionalAdapterTypeOrm>,
    private readonly users: UsersService,
  ) {}

  @Cached('Post')
  findById(id: number): Promise<Post | null> {
    return this.posts.findOneBy({ id });
  }

  /** The authors are not part of the cached page, so renaming one costs the page nothing. */
  async listWithAuthors(page: number): Promise<PostWithAuthor[]> {
    const posts = await this.list(page);
    const authors = await this.users.findByIds(posts.map((post) => post.authorId));
    return posts.map((post) => ({
      ...post,
      author: authors.find(({ id }) => id === post.authorId),
    }));
  }

  /** Changes two types. If the title is taken, both roll back, and nobody has seen the changed user. */
  @CacheTransaction()
  @Transactional()
  async publish(authorId: number, title: string): Promise<PostWithAuthor> {
    const author = await this.users.recordPost(authorId, title);
    return { ...(await this.create({ authorId, title })), author };
  }

  @Cached('PostPage')
  private list(page: number): Promise<Post[]> {
    return this.posts.find({
      order: { id: 'DESC' },
      skip: (page - 1) * PAGE_SIZE,
      take: PAGE_SIZE,
    });
  }

  @CachePut('Post')
  private create(fields: Omit<Post, 'id'>): Promise<Post> {
    return this.posts.save(this.posts.create(fields));
  }

  private get posts(): Repository<Post> {
    return this.database.tx.getRepository(Post);
  }
}
