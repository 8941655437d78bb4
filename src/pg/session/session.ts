import { DATABASE, NONE, UNCACHEABLE, type WatchedLoad } from '../../adapter-api.js';
import type { WatchedConnection } from '../drivers/connection.js';
import type { Exchange, Reply } from '../drivers/exchange.js';
import { QuerySession } from '../queries/query-session.js';
import type { Route } from '../servers/route.js';
import type { Control } from '../sql/statement.js';
import { CommitGuard } from './commit-guard.js';
import { Interpreter } from './interpreter.js';
import { changesSetting } from './load-settings.js';
import type { SessionServices, WatchedExchange } from './services.js';
import { type AnalyzedText, nameOf } from './statement-cache.js';
import { DatabaseTransaction } from './transaction.js';

const begins = (control: Control): boolean =>
  control.kind === 'begin' || ('chain' in control && control.chain);

const commits = ({ kind }: Control): boolean => kind === 'commit' || kind === 'prepare transaction';

/** Syntax, permission and aborted-transaction errors are raised before a statement runs. */
const hasNotRun = ({ error }: Exchange): boolean =>
  error?.where === undefined && /^(42...|25P02)$/.test(error?.code ?? '');

const hasCommitTag = ({ replies }: Exchange): boolean =>
  replies.some(({ tag }) => tag === 'COMMIT');

/** Tracks one connection's transactions, and reports its reads and writes to the registry. */
export class Session {
  readonly queries: QuerySession;
  private readonly interpreter: Interpreter;
  private readonly guard: CommitGuard;
  private transaction: DatabaseTransaction;
  /** The connection was used before watching began, and has not reported its status since. */
  private mayBeInTransaction: boolean;
  /** It has done nothing yet but change settings. */
  private isNew = true;
  private hasSent = false;

  constructor(
    private readonly services: SessionServices,
    private readonly connection: WatchedConnection,
    private readonly route: Route,
  ) {
    this.mayBeInTransaction = connection.wasInUse;
    this.interpreter = new Interpreter(services, connection, route);
    this.queries = new QuerySession(services, connection, route, this.interpreter);
    this.guard = new CommitGuard(services, connection, route);
    this.transaction = this.newTransaction();
    services.channels?.opened(route);
  }

  sent(watched: WatchedExchange): void {
    const { exchange } = watched;
    const { channels } = this.services;
    if (!this.hasSent) channels?.of(this.route, false)?.watchForStarvation(exchange);
    this.hasSent = true;
    if (watched.load) exchange.keepsRows = true;
    const texts = this.interpreter.analyze(watched);
    this.queries.sent(watched, texts);
    this.route.noteUse();
    texts.forEach(({ analysis: { onlyReads, statements }, text, parameters }) => {
      const isKnownWrite = statements.some((it) => it.isKnownWrite);
      // A notification changes no row, but a hit would leave it out too.
      if (isKnownWrite) watched.endedLoads?.noteWrite();
      if (onlyReads) return;
      if (isKnownWrite) watched.load?.note('hasWritten');
      channels?.mindStatement(text);
      for (const statement of statements) {
        const controls = statement.controls(parameters);
        if (statement.writeUsesRows) exchange.keepsRows = true;
        if (controls.some(begins)) (watched.snapshots ??= []).push(this.services.host.snapshot());
        this.queries.sentControls(watched, statement, controls);
      }
    });
    if (texts.some(({ analysis }) => !analysis.onlyReads) && this.mayCommit(watched))
      this.guard.intend(watched, this.namesAtStake(watched));
  }

  /** Whether an exchange that is in flight could make a write visible. */
  mayCommit(watched: WatchedExchange): boolean {
    const { isExplicit } = this.transaction;
    return this.interpreter
      .analyze(watched)
      .some(({ analysis, parameters }) =>
        analysis.statements.some(
          (statement) =>
            (statement.writes && (!isExplicit || statement.warning !== undefined)) ||
            statement.controls(parameters).some(commits),
        ),
      );
  }

  /**
   * The caller is about to get an error, and the server has not reported the transaction status.
   * @param isAnswered - The error came from the server, so no more of the exchange will run.
   */
  interrupted(watched: WatchedExchange, isAnswered: boolean): void {
    const { requests, replies } = watched.exchange;
    const transaction = this.transaction;
    const isCounted = isAnswered && requests.length === 1;
    const ran = isCounted ? replies.length + (hasNotRun(watched.exchange) ? 0 : 1) : Infinity;
    watched.load?.add(UNCACHEABLE);
    for (const sent of this.interpreter.analyze(watched))
      for (const statement of sent.analysis.statements.slice(0, ran))
        if (statement.writes) transaction.touch(statement.touched(sent.parameters), nameOf(sent));
    // A procedure, or a text of several statements, can commit before it fails.
    if (!transaction.isExplicit || replies.length > 0) transaction.mayHaveCommitted = true;
    if (isAnswered || !this.mayCommit(watched)) return transaction.blockTouched();
    if (this.mayBeInTransaction) transaction.touch([DATABASE]);
    transaction.markInDoubt();
  }

  finished(watched: WatchedExchange): void {
    const { exchange } = watched;
    const texts = this.interpreter.analyze(watched);
    if (exchange.error) watched.load?.add(UNCACHEABLE);
    else this.route.noteAnswer();
    if (this.mayBeInTransaction) this.inherit(exchange, texts);
    for (const sent of texts) this.applyStatements(watched, sent);
    for (const snapshot of watched.snapshots ?? []) snapshot.release();
    this.queries.finished(watched);
    if (exchange.status === 'I') this.end(!exchange.error, watched.load);
    else this.transaction.isExplicit = true;
    this.transaction.blockTouched();
    this.guard.finished(watched);
    this.interpreter.announce(!this.isNew);
  }

  /** A check may have made its settings known. An idle connection asks for none. */
  announceIfKnown(): void {
    if (this.route.catalog && this.interpreter.member.defaults)
      this.interpreter.announce(!this.isNew);
  }

  /** The connection has closed. `interrupted` has already been called for each of `unanswered`. */
  lost(unanswered: readonly WatchedExchange[]): void {
    const transaction = this.transaction;
    this.route.leave(this.interpreter.member);
    this.queries.close();
    for (const watched of unanswered)
      for (const snapshot of watched.snapshots ?? []) snapshot.release();
    if (transaction.hasWritten && unanswered.some((watched) => this.mayCommit(watched))) {
      this.services.lostWrites.add(
        this.route,
        this.connection.pid,
        () => (transaction.end(true), this.guard.close()),
      );
    } else {
      transaction.end(false);
      this.guard.close();
    }
  }

  /** Watching stops, so the open transaction's outcome is unknown. Assume that it commits. */
  close(): void {
    this.queries.close();
    this.end(true);
    this.guard.close();
  }

  private newTransaction(): DatabaseTransaction {
    return new DatabaseTransaction(
      this.services.host,
      this.route,
      this.services.schemaChanged,
      this.guard,
    );
  }

  /** What the transaction has touched, and what the statements in flight may, as far as that can be told without their results. */
  private namesAtStake(sent: WatchedExchange): string[] {
    // Outside a transaction, each earlier exchange has had an intent of its own.
    const isAlone =
      !this.transaction.isExplicit &&
      sent.analysis?.texts.every(({ analysis }) => analysis.statements.every((it) => it.writes));
    const exchanges = isAlone ? [sent.exchange] : this.connection.unanswered;
    const inFlight = exchanges.flatMap((exchange) =>
      this.interpreter
        .analyze(this.services.watchedOf(exchange))
        .flatMap(({ analysis, parameters }) =>
          analysis.statements.flatMap((it) =>
            it.writes ? this.route.scoped(it.touched(parameters)) : NONE,
          ),
        ),
    );
    return [...new Set([...this.transaction.touched, ...inFlight])];
  }

  /** @param by - The load whose statement ends the transaction. */
  private end(hasCommitted: boolean, by?: WatchedLoad): void {
    const transaction = this.transaction;
    if (by) this.services.loadSettings.ends(by, transaction);
    this.transaction = this.newTransaction();
    this.interpreter.settings.endTransaction(hasCommitted);
    transaction.end(hasCommitted);
  }

  /** A transaction that began before watching did may have written anything. */
  private inherit(exchange: Exchange, texts: readonly AnalyzedText[]): void {
    this.mayBeInTransaction = false;
    const [first] = texts[0]?.analysis.statements[0]?.controls(texts[0].parameters) ?? [];
    if (first?.kind === 'begin') return;
    if (exchange.status !== 'I' || hasCommitTag(exchange)) this.transaction.touch([DATABASE]);
  }

  private applyStatements(watched: WatchedExchange, sent: AnalyzedText): void {
    const { analysis: text, parameters } = sent;
    const { exchange, load } = watched;
    const { replies, requests, error } = exchange;
    const isMatched = requests.length === 1 && (error || replies.length === text.statements.length);
    for (const [i, statement] of text.statements.entries()) {
      const reply = isMatched ? replies[i] : undefined;
      const controls = text.onlyReads ? NONE : statement.controls(parameters);
      const hasFailed = isMatched && !reply;
      if (hasFailed && hasNotRun(exchange)) break;
      // A lock outlives the error of the statement that took it.
      if (!text.onlyReads) this.queries.ran(statement, controls, reply);
      if (hasFailed) {
        for (const control of controls) this.interpreter.settings.applyFailed(control);
        break;
      }
      this.isNew &&= controls.some(changesSetting);
      this.interpreter.learnFrom(text, statement, reply);
      if (text.onlyReads && !load) continue;
      const transaction = this.transaction;
      if (statement.writes) {
        const touched = this.route.scoped(statement.touched(parameters, reply));
        watched.caller?.noteWrite(touched);
        transaction.touch(touched, nameOf(sent));
      }
      if (load) {
        const { snapshot, hasWritten, isExplicit } = transaction;
        if (snapshot) load.add({ since: snapshot.position });
        if (hasWritten || (isExplicit && !snapshot)) load.add(UNCACHEABLE);
        if (hasWritten) load.note('mayHaveReadUncommitted');
        this.interpreter.report({ ...watched, load }, statement, parameters, reply);
      }
      for (const control of controls) this.apply(control, reply, watched);
    }
    if (!isMatched && hasCommitTag(exchange)) this.transaction.markInDoubt();
  }

  private apply(control: Control, reply: Reply | undefined, watched: WatchedExchange): void {
    const { load } = watched;
    const isLocal = control.kind === 'set' && control.local;
    this.interpreter.apply(control, !isLocal || watched.exchange.replies.length === 1);
    if (load) this.services.loadSettings.apply(load, control, this.transaction, this.isNew);
    // The `COMMIT` of a failed transaction succeeds, with the tag of a rollback.
    if (commits(control)) this.end(reply?.tag !== 'ROLLBACK', load);
    else if (control.kind === 'rollback') this.end(false, load);
    const transaction = this.transaction;
    if (begins(control) && !transaction.isExplicit) {
      transaction.isExplicit = true;
      transaction.snapshot = watched.snapshots?.shift();
    } else if (control.kind === 'set' && control.name === 'transaction_snapshot') {
      transaction.snapshot?.release();
      transaction.snapshot = undefined;
    }
  }
}
