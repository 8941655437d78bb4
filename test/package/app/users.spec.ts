import { expect, test } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { cacheModule, Users } from './users';

test('a cached method, an eviction and a listener work in a testing module', async () => {
  const app = await Test.createTestingModule({
    imports: [cacheModule],
    providers: [Users],
  }).compile();
  expect(await app.get(Users).exercise()).toBe('1 2 1 1');
  await app.close();
});
