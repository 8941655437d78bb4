// npm run bench [-- --quick] [-- --write] [-- measurement…]. A whole, full run writes docs/performance.md.
// With --write, so does a part of one, together with the results that the earlier parts have left.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { MEASUREMENTS } from './measure.js';
import { chosenOf } from './page.js';
import { writeReport } from './report.js';
import { isQuick } from './rounds.js';

const names = chosenOf(MEASUREMENTS);
const KEPT = '.tmp/bench.json';
const writes =
  names.length === Object.keys(MEASUREMENTS).length || process.argv.includes('--write');
const kept = () => (existsSync(KEPT) ? JSON.parse(readFileSync(KEPT, 'utf8')) : {});
const lacking = Object.keys(MEASUREMENTS).filter((it) => !names.includes(it) && !(it in kept()));
if (writes && lacking.length > 0)
  throw new Error(`--write needs every result. Run these first: ${lacking.join(' ')}.`);
mkdirSync('.tmp', { recursive: true });
const results = {};
for (const [i, name] of names.entries()) {
  process.stdout.write(`[${i + 1}/${names.length}] ${name} `);
  results[name] = await MEASUREMENTS[name]();
  if (!isQuick) writeFileSync(KEPT, JSON.stringify({ ...kept(), ...results }));
  console.log(` ${Math.round(process.uptime())} s`);
}

if (!writes) {
  const brief = (_key, value) =>
    value?.median
      ? Object.values(value)
          .map((n) => Number(n.toPrecision(4)))
          .join(' ')
      : value;
  console.log(`Each figure: median, spread, p99.\n${JSON.stringify(results, brief, 1)}`);
} else {
  writeReport({ ...kept(), ...results });
}
