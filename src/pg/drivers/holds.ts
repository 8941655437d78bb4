/* How an adapter delays what a driver sends and receives, and keeps both in order. */
import type { Writable } from 'node:stream';
import type { Exchange } from './exchange.js';

/** An aside that is not answered by then no longer holds a result back. */
export const ASIDE_MS = 2000;

/** Keeps all that is written to a socket from now on in its buffer, until the request may go. */
export function holdRequest(socket: Partial<Writable>, { requestHeld }: Exchange): void {
  if (requestHeld === undefined) return;
  socket.cork?.();
  void requestHeld.then(() => socket.uncork?.());
}

/** What the server has sent, on its way to the driver. All that follows a result which is held waits behind it. */
export class HeldResults {
  private readonly queue: (Exchange | (() => unknown))[] = [];

  get isHolding(): boolean {
    return this.queue.length > 0;
  }

  /** Holds back what is passed from now on, if the exchange asks for that. */
  mind(exchange: Exchange): void {
    if (exchange.resultHeld !== undefined && this.queue.push(exchange) === 1) void this.drain();
  }

  pass(deliver: () => unknown): void {
    if (this.isHolding) this.queue.push(deliver);
    else deliver();
  }

  private async drain(): Promise<void> {
    for (let next = this.queue[0]; next !== undefined; next = this.queue[0]) {
      if (typeof next === 'function') deliverUncaught(next);
      else for (let held; held !== next.resultHeld;) await (held = next.resultHeld);
      this.queue.shift();
    }
  }
}

/** A listener's error is uncaught, as it is when the server answers. */
export function deliverUncaught(deliver: () => unknown): void {
  try {
    deliver();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}
