import { type ArgumentsHost, Catch, ConflictException } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { QueryFailedError } from 'typeorm';

/** PostgreSQL's codes for a failed serialization and for a deadlock. */
const TRY_AGAIN = ['40001', '40P01'];

/** Answers 409 where the database refuses a write because of another row or another request. */
@Catch(QueryFailedError)
export class ConflictFilter extends BaseExceptionFilter {
  override catch(error: QueryFailedError & { code?: string }, host: ArgumentsHost): void {
    if (/unique constraint/i.test(error.message)) {
      super.catch(new ConflictException('That email or title is taken.'), host);
    } else if (TRY_AGAIN.includes(error.code ?? '')) {
      super.catch(new ConflictException('Another request changed this row. Try again.'), host);
    } else {
      super.catch(error, host);
    }
  }
}
