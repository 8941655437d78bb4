import { DATABASE } from '../../core/outside/database/cache-database.js';
import type { Relation } from '../catalog/catalog.js';
import { namesOf, SCHEMA } from '../names.js';
import { changesOf } from './changes.js';
import type { Findings, Setting } from './model/findings.js';
import { isMovingTime, valueOf } from './model/operands.js';
import { Reader } from './reads/dependencies.js';
import type { Control, Dependencies, Outcome, Parameters } from './statement.js';
import type { Statement, StatementCaveat } from './statement.js';

/** Answers the driver's questions from what the walk has found. */
export class UnderstoodStatement implements Statement {
  readonly writes: boolean;
  readonly changesSchema: boolean;
  readonly missesCatalog: boolean;
  readonly warning: string | undefined;
  readonly caveats: readonly StatementCaveat[];
  readonly relations: readonly Relation[];
  readonly writeUsesRows: boolean;
  private reader: Reader | undefined;

  /** @param areSettingsSure - If it succeeds, it has made each of its settings, in their order. */
  constructor(
    private readonly findings: Findings,
    private readonly areSettingsSure: boolean,
  ) {
    this.writes = findings.writesEverything || findings.writes.length > 0;
    this.changesSchema = findings.changesSchema;
    this.missesCatalog = findings.missesCatalog;
    this.warning = findings.warning;
    if (this.writes && !findings.caveats.some(({ caveat }) => caveat === 'never')) {
      findings.caveat('never', 'it sends a statement that may write to the database');
    }
    // What else stands in the way would only be noise.
    const never = findings.caveats.find(({ caveat }) => caveat === 'never');
    this.caveats = never === undefined ? findings.caveats : [never];
    this.relations = [...new Set(findings.uses.map((use) => use.relation))];
    this.writeUsesRows = findings.writes.some(({ returned }) => Boolean(returned?.size));
  }

  caveatsWith(parameters: Parameters): readonly StatementCaveat[] {
    const { caveats, findings } = this;
    if (findings.times.size === 0 || caveats.some(({ caveat }) => caveat !== 'vary'))
      return caveats;
    const moves = (number: number): boolean =>
      parameters === undefined || isMovingTime(parameters[number - 1]);
    if (![...findings.times].some(moves)) return caveats;
    return [...caveats, { caveat: 'ttl', advice: 'a parameter of its SQL depends on the time' }];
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

  dependencies(parameters: Parameters, outcome?: Outcome): readonly Dependencies[] {
    if (this.writes) return [];
    this.reader ??= new Reader(this.findings);
    return this.reader.dependencies(parameters, outcome);
  }

  touched(parameters: Parameters, outcome?: Outcome): readonly string[] {
    if (this.changesSchema) return [DATABASE, SCHEMA];
    if (this.findings.writesEverything) return [DATABASE];
    return namesOf(changesOf(this.findings, parameters, outcome));
  }
}

function settingOf(setting: Setting, parameters: Parameters): Control {
  const name = valueOf(setting.name, parameters)?.toLowerCase();
  const local = valueOf(setting.local, parameters);
  const value = local === undefined ? undefined : valueOf(setting.value, parameters);
  const isReset = name === 'role' && value === 'none';
  return { kind: 'set', name, value: isReset ? null : value, local: local === 't' };
}
