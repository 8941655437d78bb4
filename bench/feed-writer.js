// The outside writer of bench/feed.js, in a process of its own. It prints when it sent each write.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

const { url, perSecond, rows, perCommit, from = 0 } = JSON.parse(process.argv[2]);
const now = () => Number(process.hrtime.bigint()) / 1e6;
const pool = new pg.Pool({ connectionString: url, max: 8 });
const CHANGE = 'UPDATE items SET stock = stock + 1 WHERE';

if (perSecond) {
  const write = (id) => pool.query({ name: 'write', text: `${CHANGE} id = $1`, values: [id] });
  await Promise.all(Array.from({ length: 8 }, () => write(-1)));
  const [start, sent, answers] = [now(), [], []];
  for (; sent.length < rows; await sleep(1)) {
    const due = Math.min(rows, ((now() - start) * perSecond) / 1000);
    while (sent.length < due) {
      const id = sent.push(now()) - 1;
      answers.push(write(id).then(now));
    }
  }
  console.log(JSON.stringify({ sent, answered: await Promise.all(answers) }));
} else {
  await pool.query(`DO $$ BEGIN
    FOR i IN ${from}..${from + rows - 1} BY ${perCommit} LOOP
      ${CHANGE} id >= i AND id < i + ${perCommit}; COMMIT;
    END LOOP; END $$`);
}
await pool.end();
