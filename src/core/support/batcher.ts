import { attempt, defer, type Deferred } from './async.js';

/** Batches the requests that are made before the next microtask into one call. */
export class Batcher<Q, A> {
  private questions: Q[] = [];
  private askers: Deferred<A>[] = [];

  /** @param answerAll - Returns one answer for each request, in the same order. */
  constructor(private readonly answerAll: (questions: Q[]) => Promise<readonly A[]>) {}

  get isEmpty(): boolean {
    return this.questions.length === 0;
  }

  ask(question: Q): Promise<A> {
    const asker = defer<A>();
    this.askers.push(asker);
    if (this.questions.push(question) === 1) void Promise.resolve().then(() => this.flush());
    return asker.promise;
  }

  /** Makes the call now, without waiting for the microtask. */
  flush(): void {
    const { questions, askers } = this;
    if (questions.length === 0) return;
    this.questions = [];
    this.askers = [];
    attempt(() => this.answerAll(questions)).then(
      (answers) => askers.forEach((asker, i) => asker.resolve(answers[i] as A)),
      (error: unknown) => askers.forEach((asker) => asker.reject(error)),
    );
  }
}
