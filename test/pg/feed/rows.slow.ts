import { describe } from '@jest/globals';
import { usePostgres } from './server.js';
import { RARE_WRITES, testWrites } from './writes.js';

describe('what others write more rarely', () => testWrites(usePostgres(), RARE_WRITES));
