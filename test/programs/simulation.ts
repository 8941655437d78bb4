import { simulate } from '../simulation/simulation.js';

const [first, last] = process.argv.slice(2).map(Number);
const total = { reads: 0, hits: 0, writes: 0 };
for (let seed = first; seed <= last; seed++) {
  const counts = await simulate(seed).catch(
    (error) => void Object.assign(total, { seed, error: error.message }),
  );
  if (counts === undefined) break;
  for (const name of Object.keys(counts)) total[name] += counts[name];
}
console.log(JSON.stringify(total));
