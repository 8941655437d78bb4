// Takes each safeguard out of a copy of the source, and checks that the interleavings, or the simulation, then fail.
// With an argument, only those whose description or file has that text.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

const COPY = '.tmp/safeguards';
const SCHEDULES = 20_000;
/** A few safeguards matter in only one schedule of ten thousand. */
const MOST_SCHEDULES = 80_000;

/** What is taken out, the file under src/, and the text that is replaced. */
const SAFEGUARDS = [
  ['a write wins over a running load', 'core/loading/verdict', 'load.isOutdated(entry)', 'false'],
  [
    "a failed transaction's pending load is not stored",
    'core/loading/load',
    'owner.failed || ',
    '',
  ],
  [
    'a late caller does not get an outdated result',
    'core/loading/reader',
    'mayHaveJoinedAfterWrite && verdict.isOutdated',
    'false',
  ],
  [
    'nobody gets a result that may be uncommitted',
    'core/loading/reader',
    'if (!verdict.mayShare)',
    'if (false)',
  ],
  [
    'a transaction that has written joins no load',
    'core/loading/reader',
    'hasWritten ? undefined : joinable',
    'id === 0 ? undefined : joinable',
  ],
  [
    'loads after a write are not kept',
    'core/loading/load',
    'owner.transaction.hasWritten',
    'false',
  ],
  [
    "a transaction's loads began when it did",
    'core/loading/load',
    'this.scope?.transaction.since ?? this.startPosition',
    'this.startPosition',
  ],
  [
    'a value depends on its alternate keys',
    'core/caches/cache-type',
    ', ...details.aliases.map((a) => this.names.key(a.key, a.name))',
    '',
  ],
  ['a value depends on its tags', 'core/caches/cache-type', ', ...entry.details.names', ''],
  [
    'a value depends on its type',
    'core/caches/cache-type',
    'this.names.all, ...this.keyNamesOf',
    '...this.keyNamesOf',
  ],
  [
    'an empty result by alternate key loses to any write',
    'core/caches/cache-type',
    'by !== undefined || ',
    '',
  ],
  [
    'a write empties its dependents',
    'core/writes/shared-cache',
    '? this.expand(writes) :',
    '? writes :',
  ],
  [
    'a write drops at once',
    'core/transactions/transaction',
    'shared.drop(write, this.id, false);',
    '',
  ],
  [
    'a write drops again at the end',
    'core/transactions/transaction',
    'shared.apply(action.write);',
    '',
  ],
  [
    'a contested value is invalidated',
    'core/transactions/transaction',
    'entry !== undefined && this.isWrittenByOthers(type, entry)',
    'false',
  ],
  [
    'write methods side by side conflict',
    'core/transactions/transaction',
    'this.racesSibling(scope, write)',
    'false',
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
    'core/transactions/transaction',
    'this.draft?.hides(type, shared)',
    'false',
  ],
  [
    'cached methods run uncached in a write method',
    'core/calls/cached-method',
    'this.reader.engine.transactions.isInWriteMethodOf(group.type)',
    'false',
  ],
  [
    'a write reaches every variant',
    'core/dependencies/names',
    'isEncoded(key) ? splitKey(key).key : key',
    'key',
  ],
  ['variants are kept apart', 'core/keys/variants', "typeof variant === 'string' ?", 'false ?'],
  [
    'a write reaches a first argument',
    'core/calls/one-key',
    'if (!length) this.firstNames',
    'if (true) this.firstNames',
  ],
  [
    "an entry suits only its arguments' shape",
    'core/storage/entry',
    'return call.argumentShape === argumentShape',
    'return true',
  ],
  [
    'a load is shared only within that shape',
    'core/loading/request',
    'return shape ? reservedText',
    'return false ? reservedText',
  ],
  [
    'a kept promise goes with its value',
    'core/storage/slot-arrays',
    'cells[CELLS * slot + PROMISE] = undefined;',
    '',
  ],
  ['the fast path minds the caller', 'core/loading/fast-path', '|| this.isOutside()', '|| true'],
  [
    'the fast path declines inside a tracked load',
    'core/loading/fast-path',
    'runAround() !== undefined',
    'false',
  ],
  [
    'an inner hit is a dependency',
    'core/loading/reader',
    'this.engine.tracker.current()?.add(ofEntry(type, entry));',
    '',
  ],
  [
    'an inner load is a dependency',
    'core/loading/reader',
    'this.answerFromLoad(load, load.request, outer,',
    'this.answerFromLoad(load, load.request, undefined,',
  ],
  [
    'a joined load is a dependency',
    'core/loading/reader',
    'this.answerFromLoad(load, request, outer, true)',
    'this.answerFromLoad(load, request, undefined, true)',
  ],
  [
    'an inner error is a dependency',
    'core/loading/reader',
    'outer?.add(load.dependencies);',
    'if (!load.hasFailed) outer?.add(load.dependencies);',
  ],
  [
    'a skipped call is a dependency',
    'core/loading/reader',
    'tracker.current()?.add(ofSkip(group.type, rules, clock.now()));',
    '',
  ],
  [
    'a skipped call passes on its variant',
    'core/calls/cached-method',
    "this.callerOf(instance, skip === undefined ? 'call' : 'skipped call');",
    "skip ? NO_VARIANT : this.callerOf(instance, 'call');",
  ],
  [
    'an entry expires with a hit that it read',
    'core/loading/call-dependencies',
    'expiresAt: entry.expiresAt,',
    '',
  ],
  [
    'an entry expires with a load that it read',
    'core/loading/load',
    'expiresAt: Math.min(',
    'expiresAt: Math.max(Infinity, ',
  ],
  [
    "a bulk load's reads count for each key",
    'core/loading/shared-run',
    'for (const user of this.users.splice(0)) user.add(this.collected);',
    '',
  ],
  [
    'an absent value has dependencies',
    'core/loading/load',
    '[...names, ...(this.collected?.names ?? NONE)]',
    'names',
  ],
  [
    'dependsOn adds its tags',
    'core/dependencies/tracked-run',
    'run.add({ names, tags: names })',
    'false',
  ],
  ['a tracked load may lose to any write', 'core/loading/reader', 'run !== undefined ||', ''],
  [
    'a hit is of the variants that it read',
    'core/loading/entry-finder',
    'callerIsIn(variants)',
    'true',
  ],
  [
    'a joiner is of the variants that were read',
    'core/loading/reader',
    '!callerIsIn(variantsBeyondKey(request, read))',
    'false',
  ],
  [
    'a failure drops what was made from its loads',
    'core/transactions/transaction',
    'if (shared.tracks)',
    'if (false)',
  ],
  [
    'a transaction does not see what depends on its writes',
    'core/transactions/draft',
    'entry.details.names.some(isWritten)',
    'false',
  ],
  [
    'tracked methods run uncached in a write method',
    'core/transactions/transactions',
    'type.settings.track ||',
    '',
  ],
  [
    'a write method that throws invalidates',
    'core/transactions/transactions',
    ': plan.failed()',
    ': []',
  ],
];

/** Those of several instances. */
const BUS_SAFEGUARDS = [
  ['an async hit needs a lease', 'core/loading/leases', 'isAllowed = false', 'isAllowed = true'],
  [
    'sharing a load needs a lease',
    'core/loading/reader',
    ' || !leases.allowJoin(request.group.type.settings.track)',
    '',
  ],
  [
    'a lease ends by the monotonic clock',
    'core/loading/leases',
    'performance.now() < this.untilMonotonic && ',
    '',
  ],
  ['a lease ends by the wall clock', 'core/loading/leases', ' && Date.now() < this.untilWall', ''],
  [
    'a lease counts from before its announcement',
    'bus/read-lease',
    'OWN_LEASE_MS, this.lastHeard)',
    'OWN_LEASE_MS)',
  ],
  [
    'a lease waits for a claim to be withdrawn',
    'bus/read-lease',
    ' || this.claims.size > 0) return',
    ') return',
  ],
  ['a claim that lapses drops what was loaded', 'bus/read-lease', 'lapsed.length > 0', 'false'],
  [
    'a new reader waits out claims that it has missed',
    'bus/read-lease',
    'if (isAlone)',
    'if (true)',
  ],
  [
    'a new reader then drops what was loaded',
    'bus/read-lease',
    'this.warmUp = undefined;\n      this.engine.transactions.forgetAllLoads(false, this.lease.scopes);',
    'this.warmUp = undefined;',
  ],
  [
    'a write waits for the holders of leases',
    'bus/acknowledgements',
    'new Map(this.holders)',
    'new Map()',
  ],
  [
    'a write waits out leases that it may have missed',
    'bus/acknowledgements',
    'waiter.unknownUntil = this.unknownUntil;',
    '',
  ],
  ['only its own acknowledgement ends a wait', 'bus/acknowledgements', 'waiter.n <= acked', 'true'],
  [
    'a writer that knows of a lease is not alone',
    'bus/acknowledgements',
    'mayClaim && this.knowsOfNoLease',
    'mayClaim',
  ],

  ['a cache transaction waits for acknowledgements', 'registry/wiring', '!isFinal || ', 'true || '],
  [
    "a peer's intent blocks its names",
    'bus/intents',
    'this.engine.log.block(names)',
    '(): void => {}',
  ],
  ['a blocked entry is not served', 'core/loading/entry-finder', '!isTracked || ', 'true || '],
  [
    'an intent stands in for a wait only for a lease',
    'bus/bus-link',
    'return blocked.isValid',
    'return true',
  ],
];

/** The schedules that catch the rarest faults, which would take minutes to find again. */
const RARE = new Map([
  ['write methods side by side conflict', 19_954],
  ['a claim that lapses drops what was loaded', 2487],
]);

const CHECKS = [
  {
    safeguards: SAFEGUARDS,
    run: 'runSchedule',
    from: 'properties/schedule',
    sound: SCHEDULES,
    most: MOST_SCHEDULES,
  },
  {
    safeguards: BUS_SAFEGUARDS,
    run: 'simulate',
    from: 'simulation/simulation',
    sound: 300,
    most: 4000,
  },
];

/** The first seed that fails, if any. */
function firstFailure({ run, from }, first, last) {
  const contents = `import { ${run} } from './test/${from}.js';
    for (let seed = ${first}; seed <= ${last}; seed++) await ${run}(seed).catch(() => (console.log(seed), process.exit(7)));`;
  const alias = {
    'nestjs-lru-cache': `./${COPY}/src/index.ts`,
    'nestjs-lru-cache/core': `./${COPY}/src/core.ts`,
  };
  const stdin = { contents, resolveDir: COPY };
  buildSync({
    stdin,
    alias,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    outfile: `${COPY}/run.js`,
  });
  const { status, stdout, stderr } = spawnSync(process.execPath, [`${COPY}/run.js`]);
  if (status !== 0 && status !== 7) throw new Error(`The schedules did not run:\n${stderr}`);
  return status === 0 ? undefined : Number(stdout);
}

rmSync(COPY, { recursive: true, force: true });
mkdirSync(COPY, { recursive: true });
for (const path of ['src', 'test', 'tsconfig.json'])
  cpSync(path, `${COPY}/${path}`, { recursive: true });
for (const [, file, text] of CHECKS.flatMap(({ safeguards }) => safeguards)) {
  if (!readFileSync(`src/${file}.ts`, 'utf8').includes(text))
    throw new Error(`${file}.ts no longer has: ${text}`);
}

for (const check of CHECKS) {
  const chosen = check.safeguards.filter((row) =>
    row
      .slice(0, 2)
      .join()
      .includes(process.argv[2] ?? ''),
  );
  const expectSound = (first, last) => {
    if (firstFailure(check, first, last))
      throw new Error(`${check.run} fails with every safeguard in place.`);
  };
  if (chosen.length > 0) expectSound(1, check.sound);
  for (const [safeguard, file, text, replacement] of chosen) {
    const known = RARE.get(safeguard);
    const path = `${COPY}/src/${file}.ts`;
    const source = readFileSync(path, 'utf8');
    writeFileSync(path, source.replace(text, replacement));
    const seed = (known && firstFailure(check, known, known)) ?? firstFailure(check, 1, check.most);
    writeFileSync(path, source);
    if (seed > check.sound) expectSound(seed, seed);
    console.log(`${seed ? `caught by seed ${seed}` : 'NOT CAUGHT'}: ${safeguard}`);
    if (!seed) process.exitCode = 1;
  }
}
