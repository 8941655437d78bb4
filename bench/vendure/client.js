// The shoppers and the administrator of one Vendure process.
import { Agent, request } from 'node:http';
import { json } from 'node:stream/consumers';
import { ADMIN, SHOP } from './documents.js';

const AT_ONCE = 8;
/** With so many lines a shopper leaves, and a new one comes with no session. */
const FULL_CART = 5;
const newVisitor = () => ({ token: undefined, lines: [] });

export class Client {
  #visitors = new Map();
  #agent = new Agent({ keepAlive: true, timeout: 2000 });

  constructor(port) {
    this.port = port;
  }

  /** Gives the answer's data. Any GraphQL error ends the run. */
  async send({ who, name, variables, linePick, fallback }) {
    const known = this.#visitors.get(who);
    const visitor = known && known.lines.length < FULL_CART ? known : newVisitor();
    this.#visitors.set(who, visitor);
    if (linePick !== undefined) {
      const line = visitor.lines[Math.floor(linePick * visitor.lines.length)];
      if (line === undefined) return this.send({ who, ...fallback });
      variables = { ...variables, line: line.id };
    }
    const [path, query] = name in SHOP ? ['/shop-api', SHOP[name]] : ['/admin-api', ADMIN[name]];
    const response = await this.#post(path, visitor.token, { query, variables });
    const { data, errors } = await json(response);
    if (errors || !data) throw new Error(`${name} failed: ${JSON.stringify(errors)}`);
    visitor.token = response.headers['vendure-auth-token'] ?? visitor.token;
    visitor.lines = (data.cart ?? data.activeOrder)?.lines ?? visitor.lines;
    return data;
  }

  /** Several calls at once, but each visitor's own in their order. */
  async sendAll(calls) {
    const queue = calls.values();
    const latest = new Map();
    const work = async () => {
      for (const call of queue) {
        const answer = Promise.resolve(latest.get(call.who)).then(() => this.send(call));
        latest.set(call.who, answer);
        await answer;
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
  }

  #post(path, token, body) {
    const headers = { 'content-type': 'application/json' };
    if (token) headers.authorization = `Bearer ${token}`;
    const options = { host: '127.0.0.1', port: this.port, agent: this.#agent, method: 'POST' };
    return new Promise((resolve, reject) => {
      request({ ...options, path, headers }, resolve)
        .on('error', reject)
        .end(JSON.stringify(body));
    });
  }
}
