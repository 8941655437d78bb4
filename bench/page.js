// Writes results into docs/performance.md, each between the markers of its name.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';

import { isQuick } from './rounds.js';

const PAGE = new URL('../docs/performance.md', import.meta.url);

export const table = ([head, ...rows]) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

/** A quick run measures too little to report, so it only checks that the markers are there. */
export function writeSections(sections) {
  let page = readFileSync(PAGE, 'utf8');
  for (const [name, text] of Object.entries(sections)) {
    const section = new RegExp(`(?<=<!-- bench:${name} -->\\n).*?(?=<!-- /bench -->)`, 's');
    assert.match(page, section);
    page = page.replace(section, () => `${text.trim()}\n`);
  }
  if (!isQuick) writeFileSync(PAGE, page);
  console.log(
    isQuick ? 'It works. A quick run reports nothing.' : 'docs/performance.md is written.',
  );
}

/** Runs the measurements that the command line names, or else all. Each yields the rows of the table that has its name. */
export async function writeTables(measurements) {
  const all = Object.keys(measurements);
  const chosen = process.argv.slice(2).filter((argument) => !argument.startsWith('--'));
  const unknown = chosen.find((name) => !all.includes(name));
  if (unknown)
    throw new Error(`There is no measurement '${unknown}'. There are: ${all.join(', ')}.`);
  for (const name of chosen.length > 0 ? chosen : all) {
    const rows = [];
    for await (const row of measurements[name]()) console.log(rows[rows.push(row) - 1].join(' | '));
    writeSections({ [name]: table(rows) });
  }
}
