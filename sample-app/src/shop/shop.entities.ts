// One file, because these classes refer to each other.
import { ApiProperty } from '@nestjs/swagger';
import {
  Column,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';

@Entity('categories')
export class Category {
  @ApiProperty()
  @PrimaryGeneratedColumn()
  id!: number;

  @ApiProperty()
  @Column('text')
  name!: string;
}

@Entity('reviews')
export class Review {
  @ApiProperty()
  @PrimaryGeneratedColumn()
  id!: number;

  @ApiProperty()
  @Column('integer')
  @Index()
  productId!: number;

  @ApiProperty()
  @Column('integer')
  stars!: number;

  @ManyToOne(() => Product, (product) => product.reviews, { onDelete: 'CASCADE' })
  product?: Relation<Product>;
}

@Entity('products')
export class Product {
  @ApiProperty()
  @PrimaryGeneratedColumn()
  id!: number;

  @ApiProperty()
  @Column('integer')
  @Index()
  categoryId!: number;

  @ApiProperty()
  @Column('text')
  name!: string;

  @ApiProperty()
  @Column('integer')
  price!: number;

  @ApiProperty({ type: Category })
  @ManyToOne(() => Category, { onDelete: 'CASCADE' })
  category!: Category;

  @ApiProperty({ type: [Review] })
  @OneToMany(() => Review, (review) => review.product)
  reviews!: Review[];
}
