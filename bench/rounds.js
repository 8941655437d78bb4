// What the benchmarks on PostgreSQL share: child processes, alternating rounds, and tables in the docs.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import pg from 'pg';
import { format, resolveConfig } from 'prettier';

export const isQuick = process.argv.includes('--quick');
export const quantile = (samples, share) =>
  samples.toSorted((a, b) => a - b)[Math.round(share * (samples.length - 1))];
export const median = (samples) => quantile(samples, 0.5);
export const verdict = (isMet) => (isMet ? 'met' : '**missed**');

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

/** The text of a page, with `rows` as the table between its markers of that name. */
export async function pageWithTable(path, name, rows) {
  const lines = rows
    .toSpliced(
      1,
      0,
      rows[0].map(() => '---'),
    )
    .map((row) => `| ${row.join(' | ')} |`);
  const machine = `${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}.`;
  const section = new RegExp(`(<!-- bench:${name} -->).*?(<!-- /bench -->)`, 's');
  const page = readFileSync(path, 'utf8');
  assert.match(page, section);
  const text = page.replace(section, `$1\n\n${lines.join('\n')}\n\n${machine}\n\n$2`);
  return format(text, { ...(await resolveConfig(path)), filepath: path });
}
