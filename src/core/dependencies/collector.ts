import { NONE } from '../support/none.js';
import {
  type Dependencies,
  isSameCondition,
  type Obstacle,
  SENDS_CLOCK,
  type VariantCondition,
} from './dependencies.js';
import { ANY_TAG, EVERYTHING, groupOf } from './names.js';
import type { TimeValue } from './times.js';

/** Past this many names, a result depends on whole types and tables instead. */
export const MAX_NAMES = 2000;
const MAX_DESCRIPTIONS = 100;
const MAX_TIMES = 100;

/** Adds up the dependencies of everything that one result is made from. */
export class DependencyCollector {
  readonly names = new Set<string>();
  since = Infinity;
  isObserved = false;
  private tags: Set<string> | undefined = undefined;
  private descriptions: Set<string> | undefined = undefined;
  private variants: readonly VariantCondition[] = NONE;
  private times: readonly TimeValue[] = NONE;
  private obstacles: readonly Obstacle[] = NONE;
  private expiresAt = Infinity;
  private isWide = false;

  /** The only way in, so that no caller can hand on one part of a value's dependencies and drop another. */
  add(more: Partial<Dependencies>): void {
    const { names = NONE, expiresAt = Infinity, since = Infinity } = more;
    for (const name of names)
      if (name !== EVERYTHING) this.names.add(this.isWide ? groupOf(name) : name);
    for (const tag of more.tags ?? NONE) (this.tags ??= new Set()).add(this.isWide ? ANY_TAG : tag);
    for (const description of more.descriptions ?? NONE)
      if ((this.descriptions ??= new Set()).size < MAX_DESCRIPTIONS)
        this.descriptions.add(description);
    for (const condition of more.variants ?? NONE)
      if (!this.variants.some((known) => isSameCondition(known, condition)))
        this.variants = [...this.variants, condition];
    for (const time of more.times ?? NONE) this.addTime(time);
    for (const obstacle of more.obstacles ?? NONE) this.addObstacle(obstacle);
    if (expiresAt < this.expiresAt) this.expiresAt = expiresAt;
    if (since < this.since) this.since = since;
    this.isObserved ||= more.isObserved ?? names.length > 0;
    if (this.names.size > MAX_NAMES) this.widen();
  }

  /** Replaces each name by its group, now and from now on. */
  widen(): void {
    if (this.isWide) return;
    const groups = Array.from(this.names, groupOf);
    this.isWide = true;
    this.names.clear();
    this.tags = undefined;
    for (const group of groups) this.names.add(group);
    (this.descriptions ??= new Set()).add(
      'whole types and tables, as it read too much to keep apart',
    );
  }

  /** All that has been added. */
  total(): Dependencies {
    const { tags, descriptions, variants, expiresAt, since, times, obstacles, isObserved } = this;
    return {
      names: [...this.names],
      tags: tags === undefined ? NONE : [...tags],
      descriptions: descriptions === undefined ? NONE : [...descriptions],
      variants,
      expiresAt,
      since,
      times,
      obstacles,
      isObserved,
    };
  }

  protected addTime(time: TimeValue): void {
    if (this.times.some(({ text }) => text === time.text)) return;
    if (this.times.length < MAX_TIMES) this.times = [...this.times, time];
    else this.addObstacle(SENDS_CLOCK);
  }

  /** One for each remedy is enough: the first that has advice for the user. */
  private addObstacle(obstacle: Obstacle): void {
    const known = this.obstacles.find(({ remedy }) => remedy === obstacle.remedy);
    if (known?.advice !== undefined) return;
    this.obstacles = [...this.obstacles.filter((other) => other !== known), obstacle];
  }
}
