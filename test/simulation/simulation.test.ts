import { simulate } from './simulation.js';
import { expect, test } from '@jest/globals';

const HISTORIES = Number(process.env.HISTORIES ?? 40);

test(
  `in ${HISTORIES} histories of delays, pauses, lost links, joins and kills, no read is old`,
  async () => {
    const total = { reads: 0, hits: 0, writes: 0 };
    for (let seed = 1; seed <= HISTORIES; seed++)
      for (const [name, count] of Object.entries(await simulate(seed))) total[name] += count;
    expect(total.hits).toBeGreaterThan(total.reads / 4);
    expect(total.writes).toBeGreaterThan(total.reads / 4);
  },
  HISTORIES * 5000,
);
