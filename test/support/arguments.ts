import { Readable } from 'node:stream';
import dayjs from 'dayjs';
import dayjsUtc from 'dayjs/plugin/utc.js';
import { DateTime } from 'luxon';
import moment from 'moment';

dayjs.extend(dayjsUtc);

export class Dto {}
class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
export class Vault {
  #content;
  constructor(content) {
    this.#content = content;
  }
  open() {
    return this.#content;
  }
}

/*
 * An argument is drawn as a recipe, [kind, ...parts], and built anew for each call. The recipe is
 * also what the argument means, so the right answer owes nothing to the cache's own idea of keys.
 */
const entriesOf = (parts) => parts.map(([name, part]) => [name, build(part)]);
export const BUILDERS = {
  number: (n) => n,
  text: (n) => String(n),
  bigint: (n) => BigInt(n),
  id: (n) => ({ toJSON: () => String(n) }),
  literal: (value) => value,
  undefined: () => undefined,
  symbol: (n) => Symbol.for(`${n}`),
  date: (n) => new Date(1000 + n),
  bytes: (n) => Buffer.of(n),
  pattern: (n) => new RegExp('a', ['', 'i', 'g'][n]),
  search: (n) => new URLSearchParams({ page: n }),
  headers: (n) => new Headers({ page: n }),
  error: (n) => new Error(`${n}`),
  money: (n) => new Money(n),
  dayjs: (n) => dayjs(0).utcOffset(n + 1),
  moment: (n) => moment(1).utcOffset(n + 1),
  luxon: (n) => DateTime.fromMillis(2, { zone: `UTC+${n + 1}` }),
  list: (parts) => parts.map(build),
  set: (names) => new Set(names),
  map: (parts) => new Map(entriesOf(parts)),
  object: (parts) => Object.fromEntries(entriesOf(parts)),
  dto: (parts) => Object.assign(new Dto(), Object.fromEntries(entriesOf(parts))),
  operators: (parts) => Object.fromEntries(entriesOf(parts).map(([k, v]) => [Symbol.for(k), v])),
  heir: (n) => Object.create({ limit: n }),
  function: (n) => () => n,
  stream: (n) => Readable.from([n]),
  vault: (n) => new Vault(n),
  cycle: (n) => ((it) => Object.assign(it, { it }))({ n }),
};
export const build = ([kind, part]) => BUILDERS[kind](part);
