// Checks that each reason which is warned of is quoted in the manual, and that each quotation has a reason.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { textOfReason } from '../../dist/esm/core/reasons/reason.js';
import { REASONS } from '../../dist/esm/core/reasons/reasons.js';
import { NEST_REASONS } from '../../dist/esm/nest/reasons.js';
import { PG_REASONS } from '../../dist/esm/pg/reasons.js';

const PAGE = 'docs/troubleshooting.md';

const reasons = [REASONS, NEST_REASONS, PG_REASONS]
  .flatMap(Object.values)
  .map((row) => (typeof row === 'function' ? row('…', '…', '…') : row));
const warnings = reasons.filter(({ isQuiet }) => !isQuiet);
const page = readFileSync(PAGE, 'utf8').replace(/\s+/g, ' ');
const phrases = Array.from(page.matchAll(/“(.*?)”/g), ([, phrase]) => phrase);
const says = (reason, phrase) => textOfReason(reason).includes(phrase);

const faults = [];
for (const reason of reasons) {
  const { code, cause, remedy, isQuiet } = reason;
  if (!cause || !remedy) faults.push(`${code} lacks a cause or a remedy`);
  if (reasons.find((other) => other.code === code) !== reason) faults.push(`${code} is used twice`);
  if (!isQuiet && !phrases.some((it) => says(reason, it)))
    faults.push(`${PAGE} lacks ${code}: ${cause}`);
}
for (const phrase of phrases)
  if (!warnings.some((it) => says(it, phrase))) faults.push(`No warning says: ${phrase}`);
assert.deepEqual(faults, []);
console.log(`${PAGE} has all ${warnings.length} warnings.`);
