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

/** What is on its way in one direction of a connection. All that follows a hold waits behind it. */
export class HoldQueue {
  private readonly queue: (Exchange | (() => unknown))[] = [];

  constructor(private readonly hold: 'requestHeld' | 'resultHeld') {}

  get isHolding(): boolean {
    return this.queue.length > 0;
  }

  /** Holds back what is passed from now on, if the exchange asks for that. */
  mind(exchange: Exchange): void {
    if (exchange[this.hold] !== undefined && this.queue.push(exchange) === 1) void this.drain();
  }

  pass(deliver: () => unknown): void {
    if (this.isHolding) this.queue.push(deliver);
    else deliver();
  }

  private async drain(): Promise<void> {
    for (let next = this.queue[0]; next !== undefined; next = this.queue[0]) {
      if (typeof next === 'function') deliverUncaught(next);
      else for (let held; held !== next[this.hold];) await (held = next[this.hold]);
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
