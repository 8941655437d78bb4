import { DATABASE, type Mask, type Masks, UNMASKED } from '../../../adapter-api.js';
import { ANY_WRITE, namesOfTable } from '../../names.js';
import type { Findings } from '../model/findings.js';
import { valueOf } from '../model/operands.js';
import type { Limit } from '../model/terms.js';
import type { Parameters, StatementResult, TableDependency } from '../statement.js';
import { type Cut, planUses, type UsePlan } from './plan.js';
import { restrict } from './restrictions.js';
import { type ColumnSites, findSites, ResultValues, rowsIn } from './result.js';
import { describeUse, namesOfUse } from './use-names.js';

/** Finds what each result of a statement depends on, computing the shared parts only once. */
export class DependencyFinder {
  private sites: ColumnSites | undefined;
  /** Keyed by the `Cut` of each limit. */
  private readonly plans = new Map<string, UsePlan[]>();

  constructor(private readonly findings: Findings) {}

  dependencies(parameters: Parameters, outcome: StatementResult | undefined): TableDependency[] {
    const { findings } = this;
    if (findings.readsEverything) {
      return [{ names: [DATABASE, ANY_WRITE], describe: () => 'every table' }];
    }
    // If `*` returned columns that the catalog lacks, writes to those must invalidate too.
    const { result } = findings;
    const width = outcome?.rows?.[0]?.length;
    const isBehind = result !== undefined && !result.rest && (width ?? 0) > result.fields.length;
    const found =
      findings.isCoarse || isBehind ? this.wholeTables() : this.ofUses(parameters, outcome);
    if (findings.readsSystem) found.push({ names: [DATABASE], describe: () => 'the schema' });
    return found;
  }

  private wholeTables(): TableDependency[] {
    const tables = new Set(this.findings.uses.map((use) => use.relation.table));
    return [...tables].map((table) => ({
      names: [DATABASE, namesOfTable(table).group],
      describe: () => table.label,
    }));
  }

  private ofUses(parameters: Parameters, outcome: StatementResult | undefined): TableDependency[] {
    const { findings } = this;
    if (findings.uses.length === 0) return [];
    const cuts = new Map(findings.limits.map((it) => [it, this.cutOf(it, parameters, outcome)]));
    const signature = [...cuts.values()].join();
    const plans =
      this.plans.get(signature) ?? planUses(findings, (it) => cuts.get(it) ?? 'shifting');
    this.plans.set(signature, plans);
    this.sites ??= findSites(findings.result);
    const result = new ResultValues(this.sites, rowsIn(outcome, findings.result));
    return restrict(plans, parameters, result).map((known) => {
      const { rows, mask, others } = namesOfUse(known, result);
      const whole = [DATABASE, namesOfTable(known.use.relation.table).emptied, ...others];
      return {
        names: whole.concat(rows),
        masks: masksOf(rows, mask, whole),
        describe: () => describeUse(known),
      };
    });
  }

  private cutOf(limit: Limit, parameters: Parameters, outcome: StatementResult | undefined): Cut {
    const offset = valueOf(limit.offset, parameters);
    if (offset !== null && offset !== '0') return 'shifting';
    const count = valueOf(limit.count, parameters);
    const rows = limit === this.findings.limit ? outcome?.rowCount : undefined;
    if (count === null || (rows ?? Infinity) < Number(count)) return 'none';
    return limit.isFiltered ? 'shifting' : 'end';
  }
}

/** Odd column names can give a row the name of something that is needed whole. */
function masksOf(rows: readonly string[], mask: Mask, whole: readonly string[]): Masks | undefined {
  if (mask === UNMASKED) return undefined;
  const masks = new Map<string, Mask>();
  for (const row of rows) masks.set(row, mask);
  for (const name of whole) masks.delete(name);
  return masks;
}
