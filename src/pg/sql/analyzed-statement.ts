import { DATABASE, type Obstacle } from '../../core/ports/cache-database.js';
import type { Relation } from '../catalog/catalog.js';
import { namesOf, SCHEMA } from '../names.js';
import { changesOf } from './changes.js';
import type { Findings, SetConfigCall } from './model/findings.js';
import { isMovingTime, valueOf } from './model/operands.js';
import { DependencyFinder } from './reads/dependencies.js';
import type {
  Control,
  Parameters,
  Statement,
  StatementResult,
  TableDependency,
} from './statement.js';

/** Implements `Statement` from the findings of the parse tree walk. */
export class AnalyzedStatement implements Statement {
  readonly writes: boolean;
  readonly changesSchema: boolean;
  readonly missesCatalog: boolean;
  readonly warning: string | undefined;
  readonly obstacles: readonly Obstacle[];
  readonly relations: readonly Relation[];
  readonly writeUsesRows: boolean;
  private reader: DependencyFinder | undefined;

  /** @param areSettingsSure - If the statement succeeds, it has applied each setting, in order. */
  constructor(
    private readonly findings: Findings,
    private readonly areSettingsSure: boolean,
  ) {
    this.writes = findings.writesEverything || findings.writes.length > 0;
    this.changesSchema = findings.changesSchema;
    this.missesCatalog = findings.missesCatalog;
    this.warning = findings.warning;
    if (this.writes && !findings.obstacles.some(({ remedy }) => remedy === 'none')) {
      findings.addObstacle('none', 'it sends a statement that may write to the database');
    }
    // An obstacle without a remedy makes the advice of the others useless.
    const final = findings.obstacles.find(({ remedy }) => remedy === 'none');
    this.obstacles = final === undefined ? findings.obstacles : [final];
    this.relations = [...new Set(findings.uses.map((use) => use.relation))];
    this.writeUsesRows = findings.writes.some(({ returned }) => Boolean(returned?.size));
  }

  obstaclesWith(parameters: Parameters): readonly Obstacle[] {
    const { obstacles, findings } = this;
    if (findings.times.size === 0 || obstacles.some(({ remedy }) => remedy !== 'vary'))
      return obstacles;
    const moves = (number: number): boolean =>
      parameters === undefined || isMovingTime(parameters[number - 1]);
    if (![...findings.times].some(moves)) return obstacles;
    return [...obstacles, { remedy: 'ttl', advice: 'a parameter of its SQL depends on the time' }];
  }

  controls(parameters: Parameters): readonly Control[] {
    return this.findings.controls.map((found): Control => {
      const control = found.kind === 'set_config' ? settingOf(found, parameters) : found;
      if (this.areSettingsSure) return control;
      if (control.kind === 'reset all')
        return { kind: 'set', name: undefined, value: undefined, local: false };
      return control.kind === 'set' ? { ...control, value: undefined } : control;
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
}

function settingOf(setting: SetConfigCall, parameters: Parameters): Control {
  const name = valueOf(setting.name, parameters)?.toLowerCase();
  const local = valueOf(setting.local, parameters);
  const value = local === undefined ? undefined : valueOf(setting.value, parameters);
  const isReset = name === 'role' && value === 'none';
  return { kind: 'set', name, value: isReset ? null : value, local: local === 't' };
}
