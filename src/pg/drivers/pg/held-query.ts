import { ignore } from '../../../adapter-api.js';
import type { WireQuery } from '../exchange.js';
import type { AnyFunction } from '../patches.js';
import type { BindConfig, PgConnection, Submittable } from './internals.js';

type SendMethod = 'query' | 'parse' | 'bind' | 'describe' | 'execute' | 'sync';

/**
 * Stands in for the connection while a `Query` submits itself, and so learns what that would send, with
 * its parameters converted by `pg` itself. Until `release`, the server has heard nothing.
 */
export class HeldQuery implements WireQuery {
  text = '';
  parameters: WireQuery['parameters'] = [];
  formats = '';
  readonly stream = { cork: ignore, uncork: ignore };
  readonly parsedStatements: PgConnection['parsedStatements'];
  readonly submittedNamedStatements: PgConnection['submittedNamedStatements'];
  private readonly messages: [SendMethod, unknown][] = [];

  private constructor(private readonly connection: PgConnection) {
    this.parsedStatements = connection.parsedStatements;
    this.submittedNamedStatements = connection.submittedNamedStatements;
  }

  /** Undefined if the query must meet the real connection, which also lets it fail in its own way. */
  static of(query: Submittable, connection: PgConnection): HeldQuery | undefined {
    // `pg` remembers a name at its first use, and would never prepare it after that.
    if (query.rows || (query.name && !connection.parsedStatements?.[query.name])) return undefined;
    const held = new HeldQuery(connection);
    try {
      if (query.submit(held)) return undefined;
      held.convertParameters();
      return typeof held.text === 'string' ? held : undefined;
    } catch {
      return undefined;
    }
  }

  query(text: string): void {
    this.text = text;
    this.messages.push(['query', text]);
  }

  parse(config: { text: string; types?: { length?: number } }): void {
    this.text = config.text;
    if (config.types?.length) this.formats = Array.from(config.types as ArrayLike<unknown>).join();
    this.messages.push(['parse', config]);
  }

  bind(config: BindConfig): void {
    if (config.statement) this.text = this.parsedStatements?.[config.statement] as string;
    if (config.binary) this.formats += ' binary';
    this.messages.push(['bind', config]);
  }

  describe(config: unknown): void {
    this.messages.push(['describe', config]);
  }

  execute(config: unknown): void {
    this.messages.push(['execute', config]);
  }

  sync(): void {
    this.messages.push(['sync', undefined]);
  }

  /** Sends the messages after all, in one packet as `pg` does. */
  release(): void {
    const { connection } = this;
    connection.stream.cork?.();
    try {
      for (const [sender, argument] of this.messages)
        (connection as unknown as Record<SendMethod, AnyFunction>)[sender](argument);
    } finally {
      connection.stream.uncork?.();
    }
  }

  private convertParameters(): void {
    const message = this.messages.find(([sender]) => sender === 'bind');
    if (message === undefined) return;
    const { portal, statement, binary, values, valueMapper } = message[1] as BindConfig;
    this.parameters = [...(values ?? [])].map((passed, i) => {
      const value = (valueMapper ? valueMapper(passed, i) : passed) ?? null;
      if (value === null || typeof value === 'string' || Buffer.isBuffer(value)) return value;
      throw new TypeError('A parameter is neither text nor bytes.');
    });
    message[1] = { portal, statement, binary, values: this.parameters };
  }
}
