// Takes each safeguard out of a copy of the source, and checks that the interleaving test then fails.
// With an argument, only those whose description has that text.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

const COPY = '.tmp/safeguards';
const SCHEDULES = 20_000;
/** A few safeguards matter in only one schedule of ten thousand. */
const MOST_SCHEDULES = 80_000;

/** What is taken out, the file under src/, and the text that is replaced. */
const SAFEGUARDS = [
  ['an overtaken load is not stored', 'core/loading/load', '!this.overtaken && ', ''],
  [
    "a failed transaction's pending load is not stored",
    'core/loading/load',
    '(owner.open || owner.failed)',
    'owner.open',
  ],
  [
    'a late caller does not get an overtaken result',
    'core/loading/loader',
    'mayBeOld && load.overtaken',
    'false',
  ],
  [
    'nobody gets a result that may be uncommitted',
    'core/loading/loader',
    'mayBeForeign && load.confined',
    'false',
  ],
  [
    'a transaction that has written joins no load',
    'core/loading/loader',
    'hasWritten ? undefined : this.joinable',
    'id === 0 ? undefined : this.joinable',
  ],
  ['loads after a write are its own', 'core/loading/load', 'owner.transaction.hasWritten', 'false'],
  [
    "a transaction's loads began when it did",
    'core/loading/load',
    'startedAt : scope.transaction.since',
    'startedAt : startedAt',
  ],
  [
    'a value depends on its alternate keys',
    'core/directory/cache-type',
    ', ...details.aliases.map((a) => this.names.key(a.key, a.name))',
    '',
  ],
  ['a value depends on its tags', 'core/directory/cache-type', ', ...entry.details.marks', ''],
  [
    'a value depends on its type',
    'core/directory/cache-type',
    'this.names.all, ...this.keyNamesOf',
    '...this.keyNamesOf',
  ],
  [
    'an empty result by alternate key loses to any write',
    'core/directory/cache-type',
    'by !== undefined || ',
    '',
  ],
  [
    'a write empties its dependents',
    'core/writes/shared-memory',
    '? this.expand(writes) :',
    '? writes :',
  ],
  ['a write drops at once', 'core/transactions/transaction', 'memory.drop(write, this.id);', ''],
  [
    'a write drops again at the end',
    'core/transactions/transaction',
    'memory.apply(action.write);',
    '',
  ],
  [
    'a contested value is invalidated',
    'core/transactions/transaction',
    'entry !== undefined && this.isOvertaken(type, entry)',
    'false',
  ],
  [
    'write methods side by side conflict',
    'core/transactions/transaction',
    'this.racesSibling(scope, write)',
    'false',
  ],
  [
    'an overtaken own load is not stored',
    'core/transactions/transaction',
    'this.isOvertaken(action.type, action.entry)',
    'false',
  ],
  [
    'an overtaken own load is not read',
    'core/transactions/transaction',
    'entry.is(OWN_LOAD) &&',
    'false &&',
  ],
  [
    'a failure is undone',
    'core/transactions/transaction',
    'if (scope.failed) this.undo(scope);',
    '',
  ],
  [
    'a failure drops its loads',
    'core/transactions/transaction',
    "action.type.table.discard(action.entry, 'rollback');",
    ';',
  ],
  [
    'an inner transaction outlives the outer',
    'core/transactions/transaction',
    'this.releaseRunning(this.running);',
    ';',
  ],
  [
    'a superseded change is not announced',
    'core/transactions/transaction',
    "'change' && stillMatters(action)",
    "'change'",
  ],
  [
    'a transaction does not see what it removed',
    'core/loading/reader',
    'transaction.draft.hides(type, shared)',
    'false',
  ],
  [
    'cached methods run uncached in a write method',
    'core/calls/cached-method',
    'access.needsSource',
    'false',
  ],
  [
    'a write reaches every variant',
    'core/keys/names',
    'isEncoded(key) ? splitKey(key).key : key',
    'key',
  ],
  ['variants are kept apart', 'core/keys/variants', "typeof variant === 'string' ?", 'false ?'],
  ['a write reaches a first argument', 'core/loading/request', 'if (!isList ||', 'if (true ||'],
  [
    'an entry suits only its meaning',
    'core/entries/entry',
    'return origin.meaning === meaning',
    'return true',
  ],
  [
    'a load is shared only within its meaning',
    'core/loading/request',
    'return meaning ? reservedText',
    'return false ? reservedText',
  ],
  [
    'the memo compares a whole row',
    'core/calls/question-memo',
    'firstMismatch(node.row, row) < 0 ?',
    'true ?',
  ],
  [
    'a kept promise goes with its value',
    'core/entries/shelf',
    'cells[CELLS * slot + PROMISE] = undefined;',
    '',
  ],
  ['the quick hit minds the caller', 'core/loading/reader', '|| this.isApart()', '|| true'],
  [
    'the quick hit counts for a tracked load',
    'core/loading/reader',
    '|| readingAround() !== undefined',
    '',
  ],
  [
    'an inner hit is a dependency',
    'core/dependencies/tracker',
    'reading.depend(type.namesOf(entry));',
    '',
  ],
  [
    'an inner load is a dependency',
    'core/loading/load',
    'if (this.outer?.open) this.lendTo(this.outer);',
    '',
  ],
  [
    'a joined load is a dependency',
    'core/loading/loader',
    'if (outer !== undefined) load.lendTo(outer);',
    '',
  ],
  [
    "a bulk load's reads count for each key",
    'core/loading/shared-run',
    'user.merge(this.reading);',
    '',
  ],
  [
    'an absent value has dependencies',
    'core/loading/result',
    '[...names, ...reading.names]',
    'names',
  ],
  [
    'dependsOn adds its tags',
    'core/dependencies/reading',
    'reading.tag([tags].flat().map(tagName))',
    'false',
  ],
  [
    'a tracked load may lose to any write',
    'core/loading/loader',
    'reading !== undefined || (load.since',
    '(load.since',
  ],
  ['a hit is of the variants that it read', 'core/loading/reader', '&& meets(conditions)', ''],
  [
    'a joiner is of the variants that were read',
    'core/loading/loader',
    '!meets(conditionsFor(request, reading))',
    'false',
  ],
  [
    'a failure drops what was made from its loads',
    'core/transactions/transaction',
    'if (memory.tracks)',
    'if (false)',
  ],
  [
    'a transaction does not see what depends on its writes',
    'core/transactions/draft',
    'entry.details.marks.some(isWritten)',
    'false',
  ],
  [
    'tracked methods run uncached in a write method',
    'core/loading/reader',
    'type.settings.track || written',
    'written',
  ],
  [
    'a write method that throws invalidates',
    'core/transactions/transactions',
    ': plan.failed()',
    ': []',
  ],
];

const RUN = `import { runSchedule } from './test/properties/schedule.js';
  for (let seed = 1; seed <= Number(process.argv[2]); seed++) await runSchedule(seed).catch(() => (console.log(seed), process.exit(7)));`;

/** The first seed that fails, if any. */
function firstFailure(schedules) {
  const alias = {
    'nestjs-lru-cache': `./${COPY}/src/index.ts`,
    'nestjs-lru-cache/core': `./${COPY}/src/core.ts`,
  };
  const stdin = { contents: RUN, resolveDir: COPY };
  buildSync({
    stdin,
    alias,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    outfile: `${COPY}/run.js`,
  });
  const { status, stdout, stderr } = spawnSync(process.execPath, [`${COPY}/run.js`, schedules]);
  if (status !== 0 && status !== 7) throw new Error(`The schedules did not run:\n${stderr}`);
  return status === 0 ? undefined : Number(stdout);
}

rmSync(COPY, { recursive: true, force: true });
mkdirSync(COPY, { recursive: true });
for (const path of ['src', 'test', 'tsconfig.json'])
  cpSync(path, `${COPY}/${path}`, { recursive: true });
const chosen = SAFEGUARDS.filter(([safeguard]) => safeguard.includes(process.argv[2] ?? ''));
for (const [, file, text] of SAFEGUARDS) {
  if (!readFileSync(`src/${file}.ts`, 'utf8').includes(text))
    throw new Error(`${file}.ts no longer has: ${text}`);
}
if (firstFailure(SCHEDULES)) throw new Error('The schedules fail with every safeguard in place.');

for (const [safeguard, file, text, replacement] of chosen) {
  const path = `${COPY}/src/${file}.ts`;
  const source = readFileSync(path, 'utf8');
  writeFileSync(path, source.replace(text, replacement));
  const seed = firstFailure(MOST_SCHEDULES);
  writeFileSync(path, source);
  if (seed > SCHEDULES && firstFailure(seed))
    throw new Error('The schedules fail with every safeguard in place.');
  console.log(`${seed ? `caught by schedule ${seed}` : 'NOT CAUGHT'}: ${safeguard}`);
  if (!seed) process.exitCode = 1;
}
