import { DATABASE, type Reason, type TimeValue } from '../../adapter-api.js';
import type { Relation, RelationName } from '../catalog/catalog.js';
import { namesOf, SCHEMA } from '../names.js';
import { PG_REASONS } from '../reasons.js';
import { changesOf } from './changes.js';
import type { Findings, SetConfigCall } from './model/findings.js';
import { areTooLong, isMovingTime, valueOf } from './model/operands.js';
import { bytesOfFindings } from './model/size.js';
import { isPinned } from './model/terms.js';
import { DependencyFinder } from './reads/dependencies.js';
import { planUses, type UsePlan } from './reads/plan.js';
import type {
  Control,
  Parameters,
  Statement,
  StatementResult,
  StatementWarning,
  TableDependency,
} from './statement.js';

const ABOUT_TIME = [
  PG_REASONS.sqlUsesTime,
  PG_REASONS.parameterUsesTime,
  PG_REASONS.parametersTooLong,
];

/** Implements `Statement` from the findings of the parse tree walk. */
export class AnalyzedStatement implements Statement {
  readonly writes: boolean;
  readonly isKnownWrite: boolean;
  readonly changesSchema: boolean;
  readonly missesCatalog: boolean;
  readonly unread: readonly RelationName[];
  readonly unresolvedText: string | undefined;
  readonly mayLock: boolean;
  readonly warning: StatementWarning | undefined;
  readonly obstacles: readonly Reason[];
  readonly relations: readonly Relation[];
  readonly named: readonly Relation[];
  readonly writeUsesRows: boolean;
  readonly mayReorder: boolean;
  private readonly isPlainRead: boolean;
  private reader: DependencyFinder | undefined;
  private formats: boolean | undefined;

  /** @param areControlsSure - If the statement succeeds, it has applied each control once, in order. */
  constructor(
    private readonly findings: Findings,
    private readonly areControlsSure: boolean,
    text: string,
  ) {
    this.writes = findings.writesEverything || findings.writes.length > 0;
    this.isKnownWrite = findings.acts || (this.writes && !findings.missesCatalog);
    this.changesSchema = findings.changesSchema;
    this.missesCatalog = findings.missesCatalog;
    this.unread = findings.unread;
    this.unresolvedText = findings.missesCode ? text : undefined;
    this.mayLock =
      findings.takesLock ||
      findings.missesCode ||
      findings.controls.some(({ kind }) => kind === 'anything');
    this.warning = findings.warning;
    // The session is part of an answer's key, and so is every time that the app sends.
    this.isPlainRead =
      findings.result !== undefined &&
      findings.uses.length > 0 &&
      !(this.writes || findings.readsSystem || findings.readsEverything) &&
      findings.controls.length === 0 &&
      findings.obstacles.every(({ liftedBy }) => liftedBy === 'vary');
    if (this.writes && !findings.obstacles.some(({ liftedBy }) => liftedBy === 'none')) {
      findings.addObstacle(PG_REASONS.mayWrite);
    }
    // An obstacle that no option lifts makes the remedies of the others useless.
    const final = findings.obstacles.find(({ liftedBy }) => liftedBy === 'none');
    this.obstacles = final === undefined ? findings.obstacles : [final];
    this.relations = [...new Set(findings.uses.map((use) => use.relation))];
    this.named = [...findings.named];
    this.mayReorder =
      findings.isCoarse || !findings.uses.every((use) => isPinned(use, use.scope.home));
    this.writeUsesRows = findings.writes.some(({ returned }) => Boolean(returned?.size));
  }

  measure(): number {
    return bytesOfFindings(this.findings);
  }

  obstaclesWith(parameters: Parameters): readonly Reason[] {
    const { obstacles } = this;
    if (areTooLong(parameters)) return [...obstacles, PG_REASONS.parametersTooLong];
    if (obstacles.some(({ liftedBy }) => liftedBy !== 'vary') || !this.hasMovingTime(parameters))
      return obstacles;
    return [...obstacles, PG_REASONS.parameterUsesTime];
  }

  mayFormat(): boolean {
    const { findings } = this;
    const isFormatted = ({ use, columns }: UsePlan): boolean =>
      use.relation.columns.some((it) => columns.has(it.name) && (it.isTime || !it.equality));
    return (this.formats ??=
      findings.mayFormat ||
      findings.isCoarse ||
      findings.readsEverything ||
      planUses(findings, () => 'shifting').some(isFormatted));
  }

  possibleClocks(parameters: Parameters): readonly TimeValue[] {
    return areTooLong(parameters) ? [] : this.findings.values.possibleClocks(parameters);
  }

  isRepeatable(parameters: Parameters): boolean {
    return this.isPlainRead && !this.hasMovingTime(parameters);
  }

  whyNotRepeatable(parameters: Parameters): Reason {
    const found = this.obstaclesWith(parameters).find(({ liftedBy }) => liftedBy !== 'vary');
    if (found && ABOUT_TIME.includes(found)) return PG_REASONS.queryUsesTime(found.cause);
    if (this.missesCatalog) return PG_REASONS.noCatalog;
    return PG_REASONS.onlyServer(found?.cause ?? "it is no plain read of the app's tables");
  }

  controls(parameters: Parameters): readonly Control[] {
    return this.findings.controls.flatMap((found) => {
      const control = found.kind === 'set_config' ? settingOf(found, parameters) : found;
      return this.areControlsSure ? control : atWorst(control);
    });
  }

  dependencies(parameters: Parameters, outcome?: StatementResult): readonly TableDependency[] {
    if (this.writes) return [];
    this.reader ??= new DependencyFinder(this.findings);
    return this.reader.dependencies(parameters, outcome);
  }

  touched(parameters: Parameters, outcome?: StatementResult): readonly string[] {
    if (this.changesSchema) return [DATABASE, SCHEMA];
    if (this.findings.writesEverything) return [DATABASE];
    return namesOf(changesOf(this.findings, parameters, outcome));
  }

  private hasMovingTime(parameters: Parameters): boolean {
    for (const number of this.findings.times)
      if (parameters === undefined || isMovingTime(parameters[number - 1])) return true;
    return false;
  }
}

/** What is known of a control that may have been applied any number of times, or not at all. */
function atWorst(control: Control): Control | [] {
  switch (control.kind) {
    case 'set':
      return { ...control, value: undefined };
    case 'reset all':
      return { kind: 'set', name: undefined, value: undefined, local: false };
    case 'lock':
    case 'try lock':
      return { kind: 'unknown locks' };
    case 'unlock':
    case 'unlock all':
      return [];
    default:
      return control;
  }
}

function settingOf(setting: SetConfigCall, parameters: Parameters): Control {
  const name = valueOf(setting.name, parameters)?.toLowerCase();
  const local = valueOf(setting.local, parameters);
  const value = local === undefined ? undefined : valueOf(setting.value, parameters);
  return { kind: 'set', name, value, local: local === 't' };
}
