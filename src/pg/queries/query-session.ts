import {
  DATABASE,
  type KeyPart,
  obstacle,
  type PendingAnswer,
  type Reason,
  REASONS,
} from '../../adapter-api.js';
import type { WatchedConnection } from '../drivers/connection.js';
import type { Exchange, Reply, SentText, WireQuery } from '../drivers/exchange.js';
import { AnswerRecorder, type RecordedAnswer } from '../drivers/recorded-answer.js';
import { PG_REASONS } from '../reasons.js';
import type { Database } from '../servers/database.js';
import type { Route } from '../servers/route.js';
import type { Interpreter } from '../session/interpreter.js';
import type { SessionServices, WatchedExchange } from '../session/services.js';
import { type AnalyzedText, type CachedAnalysis, nameOf } from '../session/statement-cache.js';
import { areTooLong } from '../sql/model/operands.js';
import type { Control, Parameters, Statement } from '../sql/statement.js';
import { isTraced, withoutTraceIds } from '../trace-ids.js';
import { AdvisoryLocks } from './advisory-locks.js';
import { answerKey, sessionKey } from './keys.js';
import { PoolerGuard } from './pooler-guard.js';
import { type Reanalysis, UnresolvedTexts } from './unresolved-texts.js';

const NO_FEED = obstacle(PG_REASONS.notFollowed);
const ANYTHING: Control = { kind: 'anything' };

/** A statement whose answer may be kept, on its way to the server. */
interface AwaitedAnswer {
  readonly pending: PendingAnswer;
  readonly sent: AnalyzedText;
  readonly session: string | undefined;
}

/** One connection's part in cached queries: whether it may be answered from memory, and what may be kept. */
export class QuerySession {
  private readonly locks = new AdvisoryLocks();
  private readonly unresolved = new UnresolvedTexts();
  private readonly pooler: PoolerGuard;
  private readonly isOlder: boolean;
  private readonly awaited = new Map<Exchange, AwaitedAnswer>();
  /** The session's key, with all that it was made from. */
  private memo:
    { readonly inputs: readonly unknown[]; readonly key: string | undefined } | undefined;

  constructor(
    private readonly services: SessionServices,
    private readonly connection: WatchedConnection,
    private readonly route: Route,
    private readonly interpreter: Interpreter,
  ) {
    const { host, port, database } = connection.connect.config;
    const address = JSON.stringify([host, port, database]);
    this.pooler = services.poolers.get(address) ?? new PoolerGuard(services.host);
    services.poolers.set(address, this.pooler);
    this.isOlder = connection.wasInUse;
  }

  /** Only statements that may be kept have an answer, so this needs no analysis. */
  answer(watched: WatchedExchange, query: WireQuery): RecordedAnswer | undefined {
    const { caller } = watched;
    if (!caller?.isCovered) return undefined;
    const session = areTooLong([query.text, ...query.parameters])
      ? PG_REASONS.valuesTooLong
      : this.sessionKey();
    if (typeof session !== 'string') return void (watched.refusal = session);
    watched.answerKey = answerKey(session, query, this.services.statements.digestOf(query.text));
    return query.mustBeSent
      ? undefined
      : (caller.find(watched.answerKey, this.route.database as Database) as
          RecordedAnswer | undefined);
  }

  sent(watched: WatchedExchange, [sent]: readonly AnalyzedText[]): void {
    const { exchange, caller, answerKey } = watched;
    const { host } = this.services;
    if (!sent?.analysis.onlySelects) return host.countSent(REASONS.notARead);
    if (!caller) return host.countSent(watched.load ? REASONS.inLoad : REASONS.outsideCover);
    const refusal = answerKey === undefined ? caller.refusal : undefined;
    if (refusal !== undefined && refusal !== REASONS.afterLock) return host.countSent(refusal);
    const { analysis, parameters } = sent;
    const name = nameOf(sent);
    const reason = this.whyNotKept(analysis, parameters);
    if (reason !== undefined) return caller.skip(name, reason);
    if (answerKey === undefined)
      return caller.skip(
        name,
        this.connection.isInTransaction
          ? REASONS.inTransaction
          : (refusal ?? watched.refusal ?? PG_REASONS.mustBeSent),
      );
    const pending = caller.begin(answerKey, name, () =>
      keyPartsOf(exchange.requests[0] as SentText),
    );
    if (pending === undefined) return;
    this.awaited.set(exchange, { pending, sent, session: this.memo?.key });
    exchange.keepsRows = true;
    exchange.recorder ??= new AnswerRecorder(pending.maxBytes, analysis.fields);
  }

  /** A statement that does more than read has been sent. */
  sentControls(
    { exchange, caller }: WatchedExchange,
    statement: Statement,
    controls: readonly Control[],
  ): void {
    if (statement.mayLock || controls.some(({ kind }) => kind === 'begin')) caller?.stop();
    if (controls.some(({ kind }) => kind === 'try lock' || kind === 'unlock'))
      exchange.keepsRows = true;
    this.pooler.sent(this.route, statement, controls);
  }

  /** A statement that does more than read has run, or may have. */
  ran(statement: Statement, controls: readonly Control[], reply: Reply | undefined): void {
    const { unresolvedText } = statement;
    for (const control of controls) this.locks.apply(control, reply);
    if (reply && controls.some(({ kind }) => kind === 'discard all')) this.unresolved.clear();
    if (unresolvedText === undefined) return;
    const { searchPath } = this.interpreter.currentContext().scope.session;
    if (!this.unresolved.add(unresolvedText, searchPath, this.route)) this.distrust();
  }

  finished(watched: WatchedExchange): void {
    const { exchange } = watched;
    const awaited = this.awaited.get(exchange);
    if (awaited === undefined) return;
    this.awaited.delete(exchange);
    let answer: RecordedAnswer | undefined;
    try {
      // The server may have reported a new setting with the answer.
      if (!exchange.error && awaited.session === this.sessionKey())
        answer = this.judge(watched, awaited);
    } finally {
      awaited.pending.end(answer);
    }
  }

  close(): void {
    for (const { pending } of this.awaited.values()) pending.end();
    this.awaited.clear();
  }

  /** What speaks against the statement itself. */
  private whyNotKept(
    { statements: [statement, ...more] }: CachedAnalysis,
    parameters: Parameters,
  ): Reason | undefined {
    if (statement === undefined || more.length > 0) return PG_REASONS.severalStatements;
    if (!statement.isRepeatable(parameters)) return statement.whyNotRepeatable(parameters);
    return isTraced(this.connection) && statement.obstacles.length > 0
      ? PG_REASONS.mayReadTraceId
      : undefined;
  }

  private judge(
    { exchange, position }: WatchedExchange,
    { pending, sent: { analysis, parameters } }: AwaitedAnswer,
  ): RecordedAnswer | undefined {
    const statement = analysis.statements[0] as Statement;
    const answer = exchange.recorder?.answer();
    if (answer === undefined) return undefined;
    const [reply] = exchange.replies;
    const uses = statement.dependencies(parameters, reply);
    // Even a read whose tables cannot affect its result is gone with the schema.
    pending.add({ names: [DATABASE] });
    for (const { names, masks } of uses) pending.add({ names, masks });
    this.interpreter.judgeSource(pending, position, statement, uses, reply);
    if (this.services.feed === undefined) pending.add(NO_FEED);
    analysis.fields = answer.fields;
    return answer;
  }

  /** A reason instead, while the connection's statements must go to the server. */
  private sessionKey(): string | Reason {
    const { connection, route, interpreter } = this;
    const { settings } = interpreter;
    const { scope, defaults } = interpreter.currentContext();
    if (connection.isInTransaction) return REASONS.inTransaction;
    if (!scope.catalog || !defaults) return PG_REASONS.noCatalog;
    if (!interpreter.isTrusted) return PG_REASONS.notTrusted;
    const found = this.unresolved.resolve(this.analyzeAgain, outlastsTransaction);
    if (found === 'control') this.distrust();
    // What is gone may have changed a setting, which will stay as it is now.
    else if (found === 'unknown') settings.setApart();
    if (!this.unresolved.isEmpty) return PG_REASONS.noCatalog;
    if (this.locks.mayHoldAny) return PG_REASONS.mayHoldLock;
    const ofPooler = this.pooler.refusal(route, this.analyzeAgain);
    if (ofPooler !== undefined) return ofPooler;
    const database = route.database?.key ?? '';
    const inputs = [
      settings.values,
      settings.custom,
      settings.temporary,
      connection.reported,
      database,
      defaults,
    ];
    if (!this.memo?.inputs.every((input, i) => input === inputs[i])) {
      this.memo = { inputs, key: sessionKey({ connection, database, defaults, settings }) };
      if (this.memo.key === undefined && this.isOlder)
        this.services.host.warn(
          PG_REASONS.olderConnection,
          'The queries of a connection are not cached',
        );
    }
    return (
      this.memo?.key ?? (this.isOlder ? PG_REASONS.olderConnection : PG_REASONS.unknownSetting)
    );
  }

  private readonly analyzeAgain: Reanalysis = (text, searchPath) => {
    const { statements } = this.services;
    const { temporary, prepared } = this.interpreter.settings;
    const scope = statements.scope(this.route.catalog, {
      searchPath,
      isOtherRole: true,
      temporary,
      prepared,
    });
    return statements.analyze(text, scope);
  };

  /** The connection may have any setting and any lock, until `DISCARD ALL`. */
  private distrust(): void {
    this.locks.apply(ANYTHING, undefined);
    this.interpreter.settings.forget();
  }
}

/** Some libraries put the values into the text. */
function keyPartsOf({ text = '', parameters }: SentText): KeyPart[] {
  return [
    ['its text', withoutTraceIds(text)],
    ...parameters.map((value, i): KeyPart => [`the parameter $${i + 1}`, value]),
  ];
}

function outlastsTransaction(control: Control): boolean {
  return control.kind !== 'set' || !control.local;
}
