import { spawnSync } from 'node:child_process';
import { expect, test } from '@jest/globals';

const FLAGS =
  '--ignoreConfig --noEmit --strict --experimentalDecorators --module nodenext --target es2022 --types node';

// Without skipLibCheck, so that the package's own declarations are checked too.
test.each(['undeclared', 'declared'])(
  'the built types accept and refuse what %s.ts says',
  (name) => {
    const { stdout, status } = spawnSync(process.execPath, [
      'node_modules/typescript/bin/tsc',
      ...FLAGS.split(' '),
      `test/types/${name}.ts`,
    ]);
    expect([String(stdout), status]).toEqual(['', 0]);
  },
  180_000,
);
