import { type Reason, textOfReason } from '../core/reasons/reason.js';

export const UNAVAILABLE = 'Nothing that was loaded is served';

/** A bus that cannot work as things stand. It is warned of, where an outage goes to `onError`. */
export class BusUnavailable extends Error {
  constructor(readonly reason: Reason) {
    super(textOfReason(reason, UNAVAILABLE));
  }
}
