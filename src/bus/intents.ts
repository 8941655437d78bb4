import type { Engine } from '../core/engine.js';
import { namesWrite } from '../core/writes/write.js';
import type { Intent, Signals } from './payload.js';
import { after } from './timing.js';

/** An intent whose end has not come by then is taken for a write. Its instance may have died after the commit. */
const INTENT_MS = 5000;

/** This instance's intents, as far as the others have yet to hear of them. */
export class OwnIntents {
  private count = 0;
  private readonly unsent = new Map<number, Intent>();
  private ended: number[] = [];

  begin(names: readonly string[]): number {
    const id = ++this.count;
    this.unsent.set(id, { id, names });
    return id;
  }

  /** Says whether the others have to be told. */
  end(id: number): boolean {
    return !this.unsent.delete(id) && this.ended.push(id) > 0;
  }

  /** For the next payload. If that is lost, its writers wait for their commits instead, and the ends come by time. */
  take(): Pick<Signals, 'begun' | 'ended'> {
    const { unsent, ended } = this;
    const begun = [...unsent.values()];
    unsent.clear();
    this.ended = [];
    return {
      begun: begun.length > 0 ? begun : undefined,
      ended: ended.length > 0 ? ended : undefined,
    };
  }
}

/** The writes that other instances are about to commit. What they touch is neither served nor stored. */
export class PeerIntents {
  private readonly open = new Map<string, () => void>();

  constructor(private readonly engine: Engine) {}

  begin(from: string, { id, names }: Intent): void {
    const key = `${from} ${id}`;
    if (this.open.has(key)) return;
    const unblock = this.engine.log.block(names);
    const cancel = after(INTENT_MS, () => {
      this.engine.transactions.receive([namesWrite(names, 'dependency')]);
      this.end(from, id);
    });
    this.open.set(key, () => (cancel(), unblock()));
  }

  end(from: string, id: number): void {
    const key = `${from} ${id}`;
    this.open.get(key)?.();
    this.open.delete(key);
  }
}
