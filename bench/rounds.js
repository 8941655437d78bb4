// What the benchmarks share: child processes, and alternating rounds.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import pg from 'pg';

export const isQuick = process.argv.includes('--quick');
export const quantile = (samples, share) =>
  samples.toSorted((a, b) => a - b)[Math.round(share * (samples.length - 1))];
export const median = (samples) => quantile(samples, 0.5);

export async function runSql(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  return client.query(text).finally(() => client.end());
}

/** The child sends one message when it is ready, which is its `greeting`, and one for each `ask`. */
export async function startChild(file, settings, options = {}) {
  const child = fork(file, [JSON.stringify(settings)], options);
  child.on('exit', (code) => assert.ok(!code, `${settings.work ?? file} failed`));
  const answer = async () => (await once(child, 'message'))[0];
  return {
    greeting: await answer(),
    ask: (message = {}) => (child.send(message), answer()),
    stop: () => (child.disconnect(), once(child, 'exit')),
  };
}

/** Short rounds in turns, so that a slow moment of the machine hits all alike. The first fifth warms up. */
export async function race(runners, rounds) {
  const samples = runners.map(() => []);
  for (let round = 0; round < rounds * 1.25; round++) {
    for (const i of round % 2 ? [...runners.keys()].reverse() : runners.keys()) {
      samples[i].push(await runners[i]());
    }
  }
  return samples.map((each) => each.slice(-rounds));
}

/** Round by round, so that a drift of the machine cancels out. */
export const ratios = (ours, base) => ours.map((sample, i) => sample / base[i]);

export function withQuartiles(factors) {
  const [low, middle, high] = [0.25, 0.5, 0.75].map((at) => quantile(factors, at).toFixed(2));
  return `${middle}× (${low} to ${high})`;
}
