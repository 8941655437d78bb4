import { ApiProperty } from '@nestjs/swagger';
import { Column, Entity, ForeignKey, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { User } from '../users/user.entity.js';

@Entity('posts')
@Unique(['authorId', 'title'])
export class Post {
  @ApiProperty()
  @PrimaryGeneratedColumn()
  id!: number;

  @ApiProperty()
  @Column('integer')
  @ForeignKey(() => User, { onDelete: 'CASCADE' })
  authorId!: number;

  @ApiProperty()
  @Column('text')
  title!: string;
}
