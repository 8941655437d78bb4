import { isThenable } from './async.js';
import { withoutPlace } from './paths.js';

/** Reports background errors and warnings. The cache's own messages hold no key or value. */
export class Reporter {
  private readonly warned = new Set<string>();

  constructor(
    private readonly onError?: (error: unknown) => unknown,
    private readonly onWarning?: (message: string) => unknown,
  ) {}

  get hasErrorHandler(): boolean {
    return this.onError !== undefined;
  }

  readonly error = (error: unknown): void => {
    guard(() => (this.onError ?? console.error)(error), console.error);
  };

  warn(message: string): void {
    guard(() => (this.onWarning ?? console.warn)(message), console.error);
  }

  warnOnce(message: string): void {
    const cause = withoutPlace(message);
    if (this.warned.has(cause)) return;
    this.warned.add(cause);
    this.warn(message);
  }
}

/** Calls a user's function, and passes a throw or a rejection to the given handlers. */
export function guard(
  fn: () => unknown,
  onThrow: (error: unknown) => void,
  onRejection: (error: unknown) => void = onThrow,
): void {
  try {
    const result = fn();
    if (isThenable(result)) result.then(undefined, onRejection);
  } catch (error) {
    onThrow(error);
  }
}
