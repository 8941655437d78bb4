import { Body, Controller, Delete, Get, HttpCode, Param, Patch, Post, Query } from '@nestjs/common';
import { ApiCreatedResponse, ApiOkResponse } from '@nestjs/swagger';
import { IdParam } from '../validation.js';
import { CreateUserDto, EmailParam, SearchQuery, UpdateUserDto } from './user.dto.js';
import { User } from './user.entity.js';
import { orNotFound, UsersService } from './users.service.js';

@Controller('users')
export class UsersController {
  constructor(private readonly users: UsersService) {}

  @Get()
  @ApiOkResponse({ type: [User] })
  search(@Query() query: SearchQuery): Promise<User[]> {
    return this.users.search(query);
  }

  @Get('by-email/:email')
  @ApiOkResponse({ type: User })
  async getByEmail(@Param() { email }: EmailParam): Promise<User> {
    return orNotFound(await this.users.findByEmail(email));
  }

  @Get(':id')
  @ApiOkResponse({ type: User })
  getById(@Param() { id }: IdParam): Promise<User> {
    return this.users.getById(id);
  }

  @Post()
  @ApiCreatedResponse({ type: User })
  create(@Body() dto: CreateUserDto): Promise<User> {
    return this.users.create(dto);
  }

  @Patch(':id')
  @ApiOkResponse({ type: User })
  update(@Param() { id }: IdParam, @Body() dto: UpdateUserDto): Promise<User> {
    return this.users.update(id, dto);
  }

  @Delete(':id')
  @HttpCode(204)
  remove(@Param() { id }: IdParam): Promise<void> {
    return this.users.remove(id);
  }
}
