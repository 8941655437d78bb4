// The manual's TypeScript examples.
import { readFileSync } from 'node:fs';

export const examplesOf = (page) =>
  [...readFileSync(page, 'utf8').matchAll(/```ts\n(.*?)```/gs)].map(([, code]) => code);

/** What an example's `// prints:` comments promise. */
export const outputOf = (code) =>
  [...code.matchAll(/\/\/ prints: (.*)/g)].map(([, line]) => `${line}\n`).join('');

/** The examples that run by themselves. */
export const programsOf = (page) => examplesOf(page).filter(outputOf);
