import { ApiProperty } from '@nestjs/swagger';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity('users')
export class User {
  @ApiProperty()
  @PrimaryGeneratedColumn()
  id!: number;

  @ApiProperty()
  @Column('text')
  name!: string;

  @ApiProperty()
  @Column('text', { unique: true })
  email!: string;

  @ApiProperty()
  @Column('integer', { default: 0 })
  postCount!: number;

  @ApiProperty({ type: String, nullable: true })
  @Column('text', { nullable: true })
  latestPost!: string | null;
}

declare module 'nestjs-lru-cache' {
  interface CacheTypes {
    User: User;
    UserSearch: User[];
  }
}
