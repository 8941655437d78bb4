// The feed's everyday tests again, on the oldest server that it supports.
import { target } from './server.js';

target.version = 14;
for (const name of ['parts', 'rows', 'faults', 'set-up', 'shared'])
  await import(`./${name}.test.js`);
