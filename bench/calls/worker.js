// One contestant's process. It answers each message with the ns that a call took in one round.
import assert from 'node:assert/strict';
import { CALLS, CONTESTANTS, SIZE } from './works.js';

const { contestant, call } = JSON.parse(process.argv[2]);
const { argumentOf, load } = CALLS[call];
const HOT = 0.8 * SIZE;
let [loads, lastId] = [0, HOT];
const read = await CONTESTANTS[contestant](async (key) => (loads++, load(key)));

async function round({ isHit, count }) {
  if (isHit) for (let id = 0; id < HOT; id++) await read(argumentOf(id));
  const [before, start] = [loads, performance.now()];
  for (let i = 0; i < count; i++) {
    const id = isHit ? (i * 7919) % HOT : lastId++;
    const value = await read(argumentOf(id));
    if ((value[0] ?? value).id !== id) assert.fail(`${contestant} gave a wrong value`);
  }
  const ns = (1e6 * (performance.now() - start)) / count;
  assert.equal(loads - before, isHit ? 0 : count);
  return ns;
}

process.on('message', async (message) => process.send(await round(message)));
process.on('disconnect', () => process.exit());
process.send('ready');
