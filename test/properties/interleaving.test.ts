import { expect, test } from '@jest/globals';
import { runSchedule } from './schedule.js';

const SCHEDULES = Number(process.env.SCHEDULES ?? 1000);
const FIRST_SEED = Number(process.env.SEED ?? 1);

test(
  `in ${SCHEDULES} schedules no read is stale or uncommitted, and cache, mirror and database agree`,
  async () => {
    for (let seed = FIRST_SEED; seed < FIRST_SEED + SCHEDULES; seed++) {
      await expect(runSchedule(seed)).resolves.toBeUndefined();
    }
  },
  60_000 + 150 * SCHEDULES,
);
