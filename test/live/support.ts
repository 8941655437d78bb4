/** Subscribes, and gives what has come so far. */
export function follow(observable) {
  const stream = { values: [], error: undefined, isComplete: false, unsubscribe: undefined };
  const subscription = observable.subscribe({
    next: (value) => stream.values.push(value),
    error: (error) => (stream.error = error),
    complete: () => (stream.isComplete = true),
  });
  stream.unsubscribe = () => subscription.unsubscribe();
  return stream;
}
