import { checkValue, FUNCTION, STRINGS } from '../options/checks.js';
import { runOutside } from '../support/context.js';
import { guard, type Reporter } from '../support/reporter.js';
import { buildEvent, type Change } from './change.js';
import type { CacheChangeEvent } from './change-event.js';

const MAX_ROUNDS = 100;

/** Handles one event. A returned promise is not awaited. */
export type CacheChangeHandler = (event: CacheChangeEvent) => unknown;

/** Controls one registered handler. */
export interface CacheHandlerHandle {
  readonly isActive: boolean;
  /** The types as they were given, or `null` for all. */
  readonly valueTypes: string | readonly string[] | null;
  unregister(): void;
  activate(): void;
  deactivate(): void;
  isRegistered(): boolean;
}

interface Listener {
  readonly handler: CacheChangeHandler;
  readonly types: readonly string[];
  readonly handle: CacheHandlerHandle;
}

/** The notifications of one operation: changes for listeners, and the calls of `onRemove`. */
export interface Notice {
  readonly changes: readonly Change[];
  readonly removals: readonly (() => unknown)[];
}

/** Calls users' handlers one notice at a time, so that all of them see the same order. */
export class Listeners {
  /** Copied on write, so that handlers can be added and removed during a delivery. */
  private all: readonly Listener[] = [];
  /** The notices that handlers have caused. Set only during a delivery. */
  private nextRound: Notice[] | undefined;

  constructor(private readonly reporter: Reporter) {}

  get any(): boolean {
    return this.all.length > 0;
  }

  register(
    handler: CacheChangeHandler,
    types: CacheHandlerHandle['valueTypes'],
  ): CacheHandlerHandle {
    checkValue('registerCacheChangedHandler', 'the handler', handler, FUNCTION);
    checkValue('registerCacheChangedHandler', 'the types', types ?? [], STRINGS);
    const handle = {
      isActive: true,
      valueTypes: types,
      unregister: (): void => {
        this.all = this.all.filter((other) => other !== listener);
        handle.isActive = false;
      },
      activate: (): void => {
        handle.isActive = handle.isRegistered();
      },
      deactivate: (): void => {
        handle.isActive = false;
      },
      isRegistered: (): boolean => this.all.includes(listener),
    };
    const listener: Listener = { handler, types: [types ?? []].flat(), handle };
    this.all = [...this.all, listener];
    return handle;
  }

  /** @param mayThrow - Whether to throw handlers' errors to the caller if `onError` is not set. */
  deliver(notice: Notice, mayThrow: boolean): void {
    if (this.nextRound !== undefined) {
      this.nextRound.push(notice);
      return;
    }
    const errors: unknown[] = [];
    const throws = mayThrow && !this.reporter.hasErrorHandler;
    const onError = throws ? (error: unknown): unknown => errors.push(error) : this.reporter.error;
    runOutside(() => this.deliverRounds(notice, onError));
    if (errors.length > 0) {
      throw new AggregateError(errors, 'The cache was changed, but a change handler failed.');
    }
  }

  private deliverRounds(first: Notice, onError: (error: unknown) => void): void {
    let notices = [first];
    for (let round = 0; notices.length > 0 && round <= MAX_ROUNDS; round++) {
      this.nextRound = [];
      for (const { changes, removals } of notices) {
        guard(() => this.callHandlers(changes, onError), this.reporter.error);
        for (const removal of removals) guard(removal, this.reporter.error);
      }
      notices = this.nextRound;
    }
    this.nextRound = undefined;
    if (notices.length > 0) {
      onError(
        new Error(
          `Change handlers changed the cache ${MAX_ROUNDS} rounds in a row, so delivery stopped. ` +
            'A handler must not answer its own change with another.',
        ),
      );
    }
  }

  private callHandlers(changes: readonly Change[], onError: (error: unknown) => void): void {
    const event = buildEvent(changes);
    if (event === undefined) return;
    for (const { handler, types, handle } of this.all) {
      const wanted = types.length === 0 || types.some((type) => event.valueTypes.has(type));
      if (wanted && handle.isActive) guard(() => handler(event), onError, this.reporter.error);
    }
  }
}
