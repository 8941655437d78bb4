import { type Reason, textOfReason } from '../reasons/reason.js';
import { isThenable } from './async.js';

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

  /** Warns once of each topic for each subject, unless the reason is quiet. */
  warn(reason: Reason, subject?: string): void {
    const id = `${subject} ${reason.topic}`;
    if (reason.isQuiet || this.warned.has(id)) return;
    this.warned.add(id);
    guard(() => (this.onWarning ?? console.warn)(textOfReason(reason, subject)), console.error);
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
