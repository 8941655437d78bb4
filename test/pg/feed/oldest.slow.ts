// The feed's tests again, on the oldest server that it supports.
import { target } from './server.js';

target.version = 14;
const FILES = [
  'parts.test',
  'rows.test',
  'rows.slow',
  'faults.test',
  'set-up.test',
  'shared.test',
  'servers.slow',
];
for (const file of FILES) await import(`./${file}.js`);
