import type { DriverListener, ExchangeStage, WatchedConnection } from './connection.js';
import type { Exchange, WireQuery } from './exchange.js';
import type { RecordedAnswer } from './recorded-answer.js';

/** The watchers that one driver's adapter reports to. What one of them throws never reaches the driver. */
export class DriverListeners {
  readonly all = new Set<DriverListener>();

  tell(tell: (listener: DriverListener) => void): void {
    for (const listener of this.all) {
      try {
        tell(listener);
      } catch (error) {
        listener.broke(error);
      }
    }
  }

  step(connection: WatchedConnection, stage: ExchangeStage, exchange: Exchange): void {
    this.tell((listener) => listener.step(connection, stage, exchange));
  }

  answer(
    connection: WatchedConnection,
    exchange: Exchange,
    query: WireQuery,
  ): RecordedAnswer | undefined {
    let answer: RecordedAnswer | undefined;
    this.tell((listener) => (answer ??= listener.answer(connection, exchange, query)));
    return answer;
  }
}
