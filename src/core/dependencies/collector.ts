import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { NONE } from '../support/none.js';
import {
  type ContextRead,
  type Dependencies,
  isSameCondition,
  type Source,
  type VariantCondition,
} from './dependencies.js';
import { isAnyTouched, type Mask, unionOfMasks, UNMASKED } from './masks.js';
import { ANY_TAG, EVERYTHING, groupOf } from './names.js';
import type { TimeValue } from './times.js';

/** Past this many names, a result depends on whole types and tables instead. */
export const MAX_NAMES = 2000;
const MAX_DESCRIPTIONS = 100;
const MAX_TIMES = 100;
const MAX_CONTEXT_FIELDS = 20;

/** Adds up the dependencies of everything that one result is made from. */
export class DependencyCollector {
  since = Infinity;
  isObserved = false;
  private names = new Map<string, Mask>();
  private hasMasks = false;
  private tags: Set<string> | undefined = undefined;
  private descriptions: Set<string> | undefined = undefined;
  private variants: readonly VariantCondition[] = NONE;
  private contextReads: readonly ContextRead[] = NONE;
  private times: readonly TimeValue[] = NONE;
  private obstacles: readonly Reason[] = NONE;
  private expiresAt = Infinity;
  private unorderedSince = Infinity;
  private sources: readonly Source[] = NONE;
  private isWide = false;

  get nameCount(): number {
    return this.names.size;
  }

  /** The only way in, so that no caller can hand on one part of a value's dependencies and drop another. */
  add(more: Partial<Dependencies>): void {
    const { names = NONE, masks, expiresAt = Infinity, since = Infinity } = more;
    for (const name of names) if (name !== EVERYTHING) this.addName(name, masks?.get(name));
    for (const tag of more.tags ?? NONE) (this.tags ??= new Set()).add(this.isWide ? ANY_TAG : tag);
    for (const description of more.descriptions ?? NONE)
      if ((this.descriptions ??= new Set()).size < MAX_DESCRIPTIONS)
        this.descriptions.add(description);
    for (const condition of more.variants ?? NONE)
      if (!this.variants.some((known) => isSameCondition(known, condition)))
        this.variants = [...this.variants, condition];
    for (const read of more.contextReads ?? NONE) this.addContextRead(read);
    for (const time of more.times ?? NONE) this.addTime(time);
    for (const obstacle of more.obstacles ?? NONE) this.addObstacle(obstacle);
    if (expiresAt < this.expiresAt) this.expiresAt = expiresAt;
    for (const source of more.sources ?? NONE)
      if (!this.sources.includes(source)) this.sources = [...this.sources, source];
    this.unorderedSince = Math.min(this.unorderedSince, more.unorderedSince ?? Infinity);
    if (since < this.since) this.since = since;
    this.isObserved ||= more.isObserved ?? names.length > 0;
    if (this.names.size > MAX_NAMES) this.widen();
  }

  /** Replaces each name by its group, now and from now on. */
  widen(): void {
    if (this.isWide) return;
    const { names } = this;
    this.isWide = true;
    this.names = new Map();
    this.tags = undefined;
    for (const name of names.keys()) this.addName(name);
    (this.descriptions ??= new Set()).add(
      'whole types and tables, as it read too much to keep apart',
    );
  }

  /** Whether a write of these names concerns what has been added so far. */
  isTouchedBy(touched: ReadonlySet<string>): boolean {
    const { names } = this;
    const suspects =
      touched.size < names.size ? [...touched].filter((name) => names.has(name)) : names.keys();
    return isAnyTouched(suspects, names, (name) => touched.has(name));
  }

  /** All that has been added. Nothing may be added afterwards. */
  total(): Dependencies {
    const { tags, descriptions, variants, expiresAt, since, times, obstacles, isObserved } = this;
    return {
      names: [...this.names.keys()],
      masks: this.hasMasks ? this.names : undefined,
      tags: tags === undefined ? NONE : [...tags],
      descriptions: descriptions === undefined ? NONE : [...descriptions],
      variants,
      contextReads: this.contextReads,
      unorderedSince: this.unorderedSince,
      sources: this.sources,
      expiresAt,
      since,
      times,
      obstacles,
      isObserved,
    };
  }

  private addName(name: string, mask = UNMASKED): void {
    const { names, isWide } = this;
    if (isWide || mask === UNMASKED) return void names.set(isWide ? groupOf(name) : name, UNMASKED);
    this.hasMasks = true;
    names.set(name, unionOfMasks(mask, names.get(name) ?? mask));
  }

  protected addTime(time: TimeValue): void {
    if (this.times.some(({ text }) => text === time.text)) return;
    if (this.times.length < MAX_TIMES) this.times = [...this.times, time];
    else this.addObstacle(REASONS.sendsClock);
  }

  private addContextRead(read: ContextRead): void {
    const field = this.contextReads.length < MAX_CONTEXT_FIELDS ? read.field : '';
    const isKnown = (known: ContextRead): boolean =>
      known.field === field && known.reason.isQuiet === read.reason.isQuiet;
    if (!this.contextReads.some(isKnown))
      this.contextReads = [...this.contextReads, { ...read, field }];
  }

  /** One for each option that lifts it is enough: the first that is not quiet. */
  private addObstacle(obstacle: Reason): void {
    const known = this.obstacles.find(({ liftedBy }) => liftedBy === obstacle.liftedBy);
    if (known?.isQuiet === false) return;
    this.obstacles = [...this.obstacles.filter((other) => other !== known), obstacle];
  }
}
