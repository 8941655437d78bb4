/** All that the process holds, in and beside its heap. */
export async function bytesHeld() {
  for (let i = 0; i < 3; i++) {
    await new Promise(setImmediate);
    globalThis.gc();
  }
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

/** What a registry reckons that `fill` has added, over what the process has gained. */
export async function estimateOverTruth(registry, fill) {
  const [estimate, truth] = [registry.getReport().memory.used, await bytesHeld()];
  await fill();
  const gained = (await bytesHeld()) - truth;
  return (registry.getReport().memory.used - estimate) / gained;
}
