import { setTimeout as sleep } from 'node:timers/promises';

/** A bus that never doubts itself, so that only the feed can withhold memory. */
export function createHub() {
  const ends = new Set<{ queue: string[]; deliver }>();
  const payloads = [];
  const newBus = () => {
    let isHeld = false;
    let receiver;
    const end = {
      queue: [],
      deliver(count = isHeld ? 0 : Infinity) {
        for (const payload of end.queue.splice(0, count)) receiver.receive(payload);
      },
    };
    return {
      maxStaleness: Infinity,
      hold: () => (isHeld = true),
      deliver: end.deliver,
      release: () => ((isHeld = false), end.deliver()),
      connect(given) {
        receiver = given;
        ends.add(end);
        queueMicrotask(() => (receiver.gap(), receiver.confirm(0)));
        return {
          async publish(payload) {
            await sleep(0);
            if (!isHeld) receiver.confirm(0);
            payloads.push(payload);
            for (const other of ends) other.queue.push(payload);
            for (const other of ends) other.deliver();
          },
          catchUp: async () => {},
          close: () => void ends.delete(end),
        };
      },
    };
  };
  return { newBus, payloads };
}
