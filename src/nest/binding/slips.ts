/*
 * The mistakes in an application's set-up that nothing else would show. Each is a warning, since the app can run,
 * and with each the cache does what was most likely meant, or else what is safe.
 */
import { Logger } from '@nestjs/common';
import { type Calls, DEFAULT_TTL, textOfReason, type TypeSummary } from '../../adapter-api.js';
import { NEST_REASONS } from '../reasons.js';
import { containers, type Site } from './site.js';
import type { ProvidedMethod } from './start-checks.js';

const METHOD_NAME = /^[A-Z_$][\w$]*\.([\w$]+)$/;
const TEST_RUNNERS = [
  'JEST_WORKER_ID',
  'VITEST',
  'NODE_TEST_CONTEXT',
  'MOCHA_WORKER_ID',
  'TEST_WORKER_INDEX',
];

const warnedApps = new WeakSet<object>();

/** Warns of the entries that nothing removes, and of the types and options that nothing uses. */
export function warnOfSlips(
  calls: Calls,
  sites: readonly Site<unknown>[],
  reads: readonly ProvidedMethod[],
): void {
  if (!calls.isEnabled) return;
  const types = calls.describeTypes();
  const named = (
    pick: (site: Site<unknown>) => string | readonly string[] | undefined,
  ): Set<string> => new Set(sites.flatMap((site) => pick(site) ?? []));
  const evicted = named(({ traits }) => traits.writes?.evicts);
  const put = named(({ traits }) => traits.writes?.puts);
  const read = named(({ traits }) => traits.reads?.type);
  const heard = named(({ traits }) => traits.listensTo);
  const followed = new Set(types.flatMap(({ invalidatedBy }) => invalidatedBy));
  const isRead = ({ name, isOwn, hasCache }: TypeSummary): boolean =>
    isOwn || hasCache || read.has(name);
  const isFilled = (type: TypeSummary): boolean => isRead(type) || put.has(type.name);
  const filled = types.filter(isFilled).map(({ name }) => name);
  const byHand = new Set(types.filter(({ hasCache }) => hasCache).map(({ name }) => name));
  const evictorsOf = (name: string): string =>
    sites
      .filter(({ traits }) => traits.writes?.evicts.includes(name))
      .map(({ place }) => place.where)
      .join(' and ');
  /** The type that a name is a slip for. With no likely one, it may be any of the others. */
  const meantBy = (
    name: string,
    others: readonly string[],
    candidates = filled,
  ): readonly string[] => {
    const likely = nearest(name, candidates);
    return likely === undefined ? others : [likely];
  };
  const written = [...new Set([...evicted, ...put, ...byHand])];
  const untracked = types.filter((it) => isRead(it) && !it.isTracked).map(({ name }) => name);
  const hintOn = (name: string, candidates = filled): string => {
    const likely = nearest(name, candidates);
    return likely === undefined ? '' : `Did you mean '${likely}'? `;
  };

  boundLifetimes(calls, sites, reads);
  for (const type of types.filter((it) => !isFilled(it))) {
    const { name, isDefined } = type;
    if (evicted.has(name) && !isDefined && !followed.has(name) && !heard.has(name)) {
      for (const meant of meantBy(name, untracked)) calls.emptyOnWrite(meant, name);
      calls.warn(NEST_REASONS.neverCached(name, evictorsOf(name), hintOn(name)));
    } else if (isDefined && METHOD_NAME.test(name))
      calls.warn(NEST_REASONS.noSuchMethod(name, hintOn(name)));
  }
  // A lazy module may yet read what is put, so only a near miss is worth a warning.
  for (const { name, isDefined } of types.filter((it) => put.has(it.name) && !isRead(it))) {
    const hint = hintOn(name, [...read]);
    if (hint === '' || isDefined || followed.has(name) || heard.has(name)) continue;
    for (const meant of meantBy(name, [], [...read])) calls.emptyOnWrite(meant, name);
    calls.warn(NEST_REASONS.neverRead(name, hint));
  }
  for (const name of followed) {
    const isKnown =
      filled.includes(name) ||
      evicted.has(name) ||
      types.some((it) => it.name === name && it.isDefined);
    if (isKnown) continue;
    for (const follower of types.filter(({ invalidatedBy }) => invalidatedBy.includes(name)))
      for (const meant of meantBy(name, written))
        if (meant !== follower.name) calls.emptyOnWrite(follower.name, meant);
    calls.warn(NEST_REASONS.neverWritten(name, hintOn(name)));
  }
  for (const { site, method } of reads) guardAgainstRenaming(calls, site, method);
}

/** Gives a minute to the results of each `@Cached()` that nothing could remove. */
export function boundLifetimes(
  calls: Calls,
  sites: readonly Site<unknown>[],
  reads: readonly ProvidedMethod[],
): void {
  if (!calls.isEnabled) return;
  const written = new Set([
    ...sites.flatMap(({ traits: { writes } }) => [
      ...(writes?.evicts ?? []),
      ...(writes?.puts ?? []),
    ]),
    ...calls.describeTypes().flatMap(({ name, hasCache }) => (hasCache ? name : [])),
  ]);
  for (const { site, method } of reads) {
    const { name } = method.group.type;
    if (site.traits.reads?.type !== undefined || !method.keepsForEver || written.has(name))
      continue;
    calls.configure(name, { ttl: DEFAULT_TTL });
    calls.warn(NEST_REASONS.keepsForEver(name));
  }
}

/** Options may be meant for a method that is misspelt, or whose class a bundler has renamed. Without them its hits could be wrong. */
export function guardAgainstRenaming(
  calls: Calls,
  { place, traits }: Site<unknown>,
  method: ProvidedMethod['method'],
): void {
  const { name, definition } = method.group.type;
  if (traits.reads?.type !== undefined || method.hasOwnVary || definition !== undefined) return;
  // Options that another method has taken may still be meant for its namesake, or for a subclass.
  const mayBeMeant = (type: TypeSummary): boolean =>
    type.definesVary &&
    METHOD_NAME.exec(type.name)?.[1] === place.name &&
    (!type.isOwn || [name, place.where].map(unnumbered).includes(unnumbered(type.name)));
  const types = calls.describeTypes();
  const own = types.filter(({ isOwn }) => isOwn).map((type) => type.name);
  const isOrphan = (type: TypeSummary): boolean =>
    type.isDefined &&
    !type.isOwn &&
    !type.hasCache &&
    METHOD_NAME.test(type.name) &&
    (METHOD_NAME.exec(type.name)?.[1] === place.name || nearest(type.name, own) === name);
  const orphan = types.find((type) => mayBeMeant(type) || isOrphan(type));
  if (orphan === undefined) return;
  const reason = NEST_REASONS.mayBeRenamed(orphan.name);
  method.group.switchOff(reason);
  calls.warn(reason, `${name} runs uncached`);
}

/** `Class.method` without what bundlers, and `ownType`, add to tell two classes of one name apart. */
function unnumbered(name: string): string {
  return name.replace(/^_+|[_$\d]+(?=\.)|#\d+$/g, '');
}

/** Returns whether the instance belongs to an application that lacks the module. Tests often leave it out. */
export function warnOfMissingModule(instance: unknown, where: string): boolean {
  const container = containers.get(instance as object);
  if (container === undefined) return false;
  const { env, argv } = process;
  const isTest =
    env.NODE_ENV === 'test' ||
    TEST_RUNNERS.some((name) => env[name]) ||
    /mocha|jasmine/.test(argv[1] ?? '');
  if (!isTest && !warnedApps.has(container))
    new Logger('LruCache').warn(
      textOfReason(NEST_REASONS.noModule, `${where} runs without the cache`),
    );
  warnedApps.add(container);
  return true;
}

/** The candidate that differs from the name in at most a third of its letters, apart from their case. */
function nearest(name: string, candidates: readonly string[]): string | undefined {
  const distances = candidates.map((candidate) =>
    distance(name.toLowerCase(), candidate.toLowerCase()),
  );
  const least = Math.min(...distances);
  return least <= name.length / 3 ? candidates[distances.indexOf(least)] : undefined;
}

/** Levenshtein's distance. */
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const [diagonal = 0, above = 0] = row.slice(j, j + 2);
      next.push(Math.min(diagonal + Number(a[i] !== b[j]), above + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}
