/* The casts that keep a value, so that a condition on it is still an equation. */
import type { TypeCast, TypeName } from 'libpg-query';
import type { Equality, ValueType } from '../../catalog/catalog.js';
import { convert } from '../model/operands.js';
import { bare, other, type Term } from '../model/terms.js';
import { type Env, NO_CTES } from './env.js';
import { call } from './routines.js';
import { isTime, readAsTimes, TIME_TYPE } from './times.js';
import { literalOf, namesIn } from './tree.js';

const EQUALITIES = new Map<string, Equality>([
  ['int2', 'integer'],
  ['int4', 'integer'],
  ['int8', 'integer'],
  ['uuid', 'uuid'],
  ['bool', 'boolean'],
  ['text', 'text'],
  ['varchar', 'text'],
  ['bpchar', 'padded'],
  ['date', 'date'],
  ['numeric', 'numeric'],
]);

export function cast({ arg, typeName = {} }: TypeCast, env: Env): Term {
  const term = env.walk.expression(arg, env);
  const [name = '', schema = 'pg_catalog'] = namesIn(typeName.names).toReversed();
  for (const routine of env.catalog?.casts.get(name) ?? [])
    call(routine, { ...env, ctes: NO_CTES });
  const builtIn = schema === 'pg_catalog' ? name : '';
  const isArray = typeName.arrayBounds !== undefined;
  const isJson = ['json', 'list'].includes(bare(term).kind);
  if (isJson && !isArray && /^jsonb?$/.test(builtIn)) return term;
  const type = builtInType(builtIn, typeName) ?? env.catalog?.scalars.get(name);
  if (type?.isTime) readAsTimes([term], env);
  const kept = type?.equality && converted(term, type, isArray);
  env.findings.mayFormat ||= !kept || type.equality === 'date';
  return kept ?? { kind: 'other', parts: [term], isTime: type?.isTime === true && isTime(term) };
}

function builtInType(name: string, { typmods }: TypeName): ValueType | undefined {
  const [equality, isTime] = [EQUALITIES.get(name), TIME_TYPE.test(name)];
  if (equality === undefined && !isTime) return undefined;
  const [first, second = 0] = typmods?.map((node) => Number(literalOf(node))) ?? [];
  if (first === undefined) return { equality, isTime };
  if (Number.isNaN(first + second)) return { equality: undefined, isTime };
  return equality === 'numeric'
    ? { equality, scale: second }
    : { equality, isTime, maxLength: first };
}

/**
 * A cast within a type family keeps the value or fails, unless it cuts or rounds it. A cast from text acts
 * like a literal. Undefined for any other.
 */
function converted(term: Term, type: ValueType, isArray: boolean): Term | undefined {
  const { equality } = type;
  const isBounded = (type.maxLength ?? type.scale) !== undefined;
  const found = bare(term);
  if (found.kind === 'column' && found.column.equality === equality && !isArray) {
    // Two enums may have the same label, but a cast between them is the user's own function.
    return equality === 'enum' || isBounded ? undefined : term;
  }
  if (term.kind === 'other' && term.form === 'array' && isArray) {
    const parts = term.parts.map((part) => converted(part, type, false) ?? other([part]));
    return { ...term, parts };
  }
  if (term.kind !== 'constant' || (term.operand.isArray && !isArray)) return undefined;
  // To cut the text of a whole array is not to cut each element.
  if (isArray && !term.operand.isArray && term.operand.casts) return undefined;
  const isText = term.operand.equality === 'text';
  const operand = isText ? { ...term.operand, equality } : convert(term.operand, equality);
  if (operand === undefined) return undefined;
  const casts = isBounded ? [...(operand.casts ?? []), type] : operand.casts;
  if (operand.source !== null && typeof operand.source === 'object') operand.source.casts = casts;
  return { kind: 'constant', operand: { ...operand, isArray, casts } };
}
