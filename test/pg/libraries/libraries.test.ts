import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import { versionsToTest } from '../../../scripts/servers/find-postgres.js';
import { useServer } from '../support.js';
import { LIBRARIES } from './blog/schema.js';
import { PRECISION } from './precision.js';

const VERSIONS = versionsToTest().toReversed();
const SETUPS = VERSIONS.flatMap((version) =>
  ['none', 'before', 'after'].flatMap((tracer) =>
    ['esm', 'cjs'].map((format) => ({ version, tracer, format })),
  ),
);
// The tracer is for `pg`, and version 4 of postgres.js has no CommonJS build.
const setUpsOf = (library) =>
  SETUPS.filter(({ tracer }) => tracer === 'none' || !library.includes('postgres.js')).filter(
    ({ format }) => format === 'esm' || library !== 'postgres.js 4',
  );
// `npm run test:libraries` runs every set-up. Here each library gets another, in strides that mix them.
const runs = Object.keys(LIBRARIES).flatMap((library, i) =>
  setUpsOf(library)
    .filter((_, at, all) => process.env.MATRIX === 'full' || at === (i * 5) % all.length)
    .map((setup) => ({ library, ...setup })),
);
const servers = Object.fromEntries(VERSIONS.map((version) => [version, useServer({ version })]));

describe.each([
  ['cached results', 'suite.js', 2 * Object.keys(PRECISION).length],
  ['cached queries', 'queries.js', Object.keys(PRECISION).length],
])('%s', (_, suite, leastChecks) => {
  test.each(runs)(
    'the suite passes on $library ($format, tracer: $tracer, PostgreSQL $version)',
    async ({ version, ...run }) => {
      const url = await servers[version].createDatabase();
      // Otherwise `require` would get the ESM build.
      const flags = run.format === 'cjs' ? ['--no-experimental-require-module'] : [];
      const args = [...flags, `test/pg/libraries/${suite}`, JSON.stringify({ ...run, url })];
      const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 55_000 });
      const { build, checks, failures } = JSON.parse(stdout);
      expect(failures).toEqual({});
      expect(build).toBe(run.format);
      expect(checks).toBeGreaterThan(leastChecks);
    },
  );
});
