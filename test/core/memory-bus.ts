/** A bus in memory for any number of registries. What is published arrives at a registry's `sync()`. */
export function memoryBus() {
  const payloads = [];
  return {
    payloads,
    name: 'memory',
    maxStaleness: Infinity,
    connect(receiver) {
      let next = payloads.length;
      receiver.confirm(0);
      return {
        publish: async (payload) => void payloads.push(payload),
        async catchUp() {
          while (next < payloads.length) receiver.receive(payloads[next++]);
        },
        close() {},
      };
    },
  };
}
