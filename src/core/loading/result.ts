import { basedOn, conditionsFor, objectionTo } from '../dependencies/basis.js';
import type { Reading } from '../dependencies/reading.js';
import type { Entry } from '../entries/entry.js';
import { CacheTimeoutError } from '../errors.js';
import type { Outside } from '../outside/seam.js';
import type { Clock } from '../support/clock.js';
import type { Reporter } from '../support/reporter.js';
import { isObject } from '../values/classes.js';
import { findOneUse } from '../values/one-use.js';
import { describeResult, namesOfResult, valueIn } from './describe-result.js';
import { fixedTtlOf, type Request } from './request.js';

interface Services {
  readonly enabled: boolean;
  readonly outside: Outside;
  readonly clock: Clock;
  readonly reporter: Reporter;
}

/** What came of a load's fetch: its entry, the names that it stands on, and whether others may have it. */
export class Result {
  value: unknown = undefined;
  entry: Entry | undefined = undefined;
  /** It is its caller's alone, so those who joined the load run the method themselves. */
  isUncached = false;
  /** It is uncached because it may be its caller's own or change unseen, and so is what is made from it. */
  isUnsafe = false;
  private isError = false;

  /** @param reading - What the fetch read, if that was followed. */
  constructor(
    private readonly services: Services,
    private readonly request: Request,
    private readonly reading: Reading | undefined,
  ) {}

  /** The names whose writing makes it old. */
  get names(): string[] {
    const { request, reading, entry, value } = this;
    const names = namesOfResult(request, entry, value);
    return reading === undefined || entry !== undefined ? names : [...names, ...reading.names];
  }

  fromSource(returned: unknown): this {
    const { request, reading } = this;
    const { enabled, outside, reporter, clock } = this.services;
    const value = (this.value = valueIn(request, returned));
    if (!enabled) return this;
    const isTracked = reading !== undefined && request.source.type.settings.track;
    if (isTracked) {
      outside.inspect(reading, value);
      this.endReading(reading);
    }
    const oneUse = isObject(value) && !this.isUncached ? findOneUse(value) : undefined;
    if (oneUse !== undefined)
      this.becomeUncached(
        `its result holds ${oneUse}, which can be used only once. Cache the data that it is made from`,
      );
    const entry = this.isUncached ? undefined : describeResult(request, returned, reporter);
    this.entry = entry && isTracked ? basedOn(request, reading, entry, clock.now()) : entry;
    return this;
  }

  fromOutside(entry: Entry): this {
    this.entry = entry;
    this.value = entry.value;
    return this;
  }

  /** An error stands on what an empty result does, since "not found" is often thrown. */
  fromError(error: unknown): this {
    this.isError = true;
    // Those who have waited for a timeout get it. What the load would have read is unknown.
    if (error instanceof CacheTimeoutError) this.isUnsafe = true;
    else if (this.reading !== undefined && this.request.source.type.settings.track)
      this.endReading(this.reading);
    return this;
  }

  /** Makes the tracked load of a caller who takes this result depend on all that it does. */
  lendTo(outer: Reading): void {
    const { request, reading, entry } = this;
    const now = this.services.clock.now();
    outer.depend(this.names);
    outer.expireAt(entry?.deadline ?? now + (entry?.details.ttl ?? fixedTtlOf(request)));
    // A stale value may stand in for the error.
    if (this.isError && request.source.type.settings.staleIfError > 0) outer.expireAt(now);
    if (this.isUnsafe) outer.caveat('never');
    if (reading === undefined) return;
    if (!request.source.type.settings.track) return outer.merge(reading);
    outer.expireAt(reading.until);
    outer.inherit({
      conditions: conditionsFor(request, reading),
      descriptions: reading.descriptions,
    });
  }

  private endReading(reading: Reading): void {
    reading.close();
    const objection = objectionTo(this.request, reading, this.isError);
    this.isUnsafe = objection !== undefined;
    if (objection !== undefined) this.becomeUncached(objection.advice);
  }

  private becomeUncached(advice: string | undefined): void {
    const { type, where } = this.request.source;
    this.isUncached = true;
    type.table.counters.bypasses++;
    if (advice !== undefined)
      this.services.reporter.warnOnce(
        `${where} runs uncached, because ${advice.replace(/\.$/, '')}.`,
      );
  }
}
