import { ApiProperty, PartialType } from '@nestjs/swagger';
import { IsAddress, IsLine } from '../validation.js';

export class EmailParam {
  @ApiProperty({ example: 'alder@example.com' })
  @IsAddress()
  email!: string;
}

export class CreateUserDto extends EmailParam {
  @ApiProperty({ example: 'Alder' })
  @IsLine(80)
  name!: string;
}

export class UpdateUserDto extends PartialType(CreateUserDto, { skipNullProperties: false }) {}

export class SearchQuery {
  @ApiProperty({ description: 'A part of the name', example: 'er' })
  @IsLine(80)
  name!: string;
}
