import { defer } from '../../../adapter-api.js';
import { endOf } from './messages.js';

/** Settings and notifications come at any time, and are for the driver. */
const FOR_DRIVER = 'SA';

/** Takes the answer to a statement of ours out of what the server sends. */
export class Aside {
  readonly answered = defer();
  isAnswered = false;
  private rest: Buffer = Buffer.alloc(0);

  /** Gives what is left for the driver. */
  filter(chunk: Buffer): Buffer {
    const bytes = Buffer.concat([this.rest, chunk]);
    const kept: Buffer[] = [];
    let at = 0;
    for (
      let end = endOf(bytes, at);
      end <= bytes.length && !this.isAnswered;
      end = endOf(bytes, (at = end))
    ) {
      const type = String.fromCharCode(bytes[at] as number);
      if (FOR_DRIVER.includes(type)) kept.push(bytes.subarray(at, end));
      this.isAnswered = type === 'Z';
    }
    this.rest = bytes.subarray(at);
    if (!this.isAnswered) return Buffer.concat(kept);
    this.answered.resolve();
    return Buffer.concat([...kept, this.rest]);
  }
}
