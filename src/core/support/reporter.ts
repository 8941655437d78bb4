import { type Reason, textOfReason } from '../reasons/reason.js';
import { isThenable } from './async.js';

/** A subject may be made from what the app sends, so there could be no end of them. */
const MAX_WARNINGS = 1000;

/** Reports background errors and warnings. The cache's own messages hold no key or value. */
export class Reporter {
  /** The text of each warning, by its subject and topic. */
  private readonly warned = new Map<string, string>();

  constructor(
    private readonly onError?: (error: unknown) => unknown,
    private readonly onWarning?: (message: string) => unknown,
  ) {}

  get hasErrorHandler(): boolean {
    return this.onError !== undefined;
  }

  get warnings(): string[] {
    return [...this.warned.values()];
  }

  readonly error = (error: unknown): void => {
    guard(() => (this.onError ?? console.error)(error), console.error);
  };

  /** Warns once of each topic for each subject, unless the reason is quiet. */
  warn(reason: Reason, subject?: string): void {
    if (reason.isQuiet || this.warned.size >= MAX_WARNINGS) return;
    const id = `${subject} ${reason.topic}`;
    if (this.warned.has(id)) return;
    const text = textOfReason(reason, subject);
    this.warned.set(id, text);
    guard(() => (this.onWarning ?? console.warn)(text), console.error);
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
