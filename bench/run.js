// npm run bench [-- --quick] [-- measurement…]. Only a whole, full run writes docs/performance.md.
import { isQuick, MEASUREMENTS } from './measure.js';
import { renderReport, writeReport } from './report.js';

const all = Object.keys(MEASUREMENTS);
const chosen = process.argv.slice(2).filter((argument) => argument !== '--quick');
const unknown = chosen.find((name) => !all.includes(name));
if (unknown) throw new Error(`There is no measurement '${unknown}'. There are: ${all.join(', ')}.`);

const names = chosen.length > 0 ? chosen : all;
const results = {};
for (const [i, name] of names.entries()) {
  process.stdout.write(`[${i + 1}/${names.length}] ${name} `);
  results[name] = await MEASUREMENTS[name]();
  console.log(` ${Math.round(process.uptime())} s`);
}

if (chosen.length > 0) {
  const brief = (_key, value) =>
    value?.median
      ? Object.values(value)
          .map((n) => Number(n.toPrecision(4)))
          .join(' ')
      : value;
  console.log(`Each figure: median, spread, p99.\n${JSON.stringify(results, brief, 1)}`);
} else {
  const report = renderReport(results);
  if (isQuick) console.log('The benchmark works. A quick run measures too little to report.');
  else writeReport(report);
}
