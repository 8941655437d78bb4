// Finds every warning in the source, and checks that it has a remedy and a row in the manual, and each row a warning.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import ts from 'typescript';

const PAGE = 'docs/troubleshooting.md';
/** The functions that take a warning or a part of one, and the arguments that make up its text. */
const TAKERS = {
  warn: ([text]) => [text],
  warnOnce: ([text]) => [text],
  obstacle: ([, advice]) => [advice],
  unwatchable: ([reason, remedy]) => [reason, ' ', remedy],
  notUnderstood: (given) => [given.at(-1)],
  unknownText: ([cause]) => [cause],
  SetUpError: ([cause, remedy]) => ['The feed cannot follow the database: ', cause, '. ', remedy],
  // On the way from a call to its key, this error becomes a warning.
  CacheKeyError: ([text]) =>
    /core\/keys|-keys?\.ts/.test(text.getSourceFile().fileName)
      ? [text, ', Such calls run uncached']
      : undefined,
  // These two add the remedy themselves.
  addObstacle: ([, cause]) => [cause, '. Remedy'],
  needsVary: ([cause]) => [cause, '. Remedy'],
};
/** The files that hand on or frame a warning which is checked where it is made. */
const HAND_ON = [
  'core/calls/cached-method.ts',
  'core/calls/calls.ts',
  'core/database/database-link.ts',
  'core/loading/load.ts',
  'core/loading/verdict.ts',
  'core/support/reporter.ts',
  'nest/module/create-registry.ts',
  'nest/module/lru-cache.module.ts',
  'pg/feed/replication-session.ts',
  'pg/feed/trust.ts',
  'pg/session/interpreter.ts',
  'pg/session/sessions.ts',
  'pg/session/tenant-guard.ts',
  'pg/sql/analyze.ts',
];
const FRAME =
  /^(?:[… .]|runs uncached, because|Tracked types cache nothing|Such calls run uncached|Remedy)*$/;
/** Two sentences, of which the second says what to do. */
const HAS_REMEDY = /[.?] [A-Z…]/;

const config = ts.getParsedCommandLineOfConfigFile('tsconfig.json', {}, ts.sys);
const program = ts.createProgram(config.fileNames, config.options);
const checker = program.getTypeChecker();

function declarationOf(node) {
  const symbol = checker.getSymbolAtLocation(node);
  const isImport = symbol && symbol.flags & ts.SymbolFlags.Alias;
  return (isImport ? checker.getAliasedSymbol(symbol) : symbol)?.valueDeclaration;
}

function nodesIn(root, found = []) {
  found.push(root);
  root.forEachChild((child) => void nodesIn(child, found));
  return found;
}

/** The expressions that a function of ours returns. */
function resultsOf(declared) {
  if (!declared?.body) return undefined;
  if (!ts.isBlock(declared.body)) return [declared.body];
  const isOwn = (node) => ts.findAncestor(node, ts.isFunctionLike) === declared;
  const returns = nodesIn(declared.body).filter((it) => ts.isReturnStatement(it) && isOwn(it));
  return returns.flatMap(({ expression }) => expression ?? []);
}

const joined = (parts) =>
  parts.reduce(
    (starts, part) => starts.flatMap((it) => textsOf(part).map((end) => it + end)),
    [''],
  );

/** The texts that an expression can give, with `…` for what is known only at run time. */
function textsOf(node) {
  if (typeof node === 'string') return [node];
  if (node.kind === ts.SyntaxKind.Identifier && node.text === 'undefined') return [];
  if (ts.isStringLiteralLike(node)) return [node.text];
  if (ts.isTemplateExpression(node))
    return joined([
      node.head.text,
      ...node.templateSpans.flatMap((it) => [it.expression, it.literal.text]),
    ]);
  if (ts.isConditionalExpression(node)) return [node.whenTrue, node.whenFalse].flatMap(textsOf);
  if (ts.isBinaryExpression(node) && node.operatorToken.kind === ts.SyntaxKind.PlusToken)
    return joined([node.left, node.right]);
  if (ts.isArrayLiteralExpression(node)) return node.elements.flatMap(textsOf);
  if (ts.isBinaryExpression(node)) return textsOf(node.right);
  if (ts.isCallExpression(node)) {
    const isMapping = /\.(map|flatMap)$/.test(node.expression.getText());
    const declared = isMapping ? node.arguments[0] : declarationOf(node.expression);
    return resultsOf(declared?.initializer ?? declared)?.flatMap(textsOf) ?? ['…'];
  }
  const declared = declarationOf(node);
  const isConstant =
    declared && (ts.isVariableDeclaration(declared) || ts.isPropertyAssignment(declared));
  return isConstant && declared.initializer ? textsOf(declared.initializer) : ['…'];
}

/** The parts of the warning that a node gives: as a call of a taker, as an `advice`, or as a list of warnings. */
function partsIn(node) {
  if (ts.isPropertyAssignment(node) && node.name.getText() === 'advice') return [node.initializer];
  if (ts.isVariableDeclaration(node) && node.name.getText() === 'slips') return [node.initializer];
  if (ts.isMethodDeclaration(node) && node.name.getText() === 'warnings')
    return resultsOf(node).slice(-1);
  if (!ts.isCallExpression(node) && !ts.isNewExpression(node)) return undefined;
  const name = (node.expression.name ?? node.expression).getText();
  return Object.hasOwn(TAKERS, name) ? TAKERS[name](node.arguments) : undefined;
}

const warnings = config.fileNames.flatMap((path) =>
  nodesIn(program.getSourceFile(path)).flatMap((node) => {
    const parts = partsIn(node);
    const file = relative('src', path);
    return parts?.every(Boolean) ? joined(parts).map((text) => ({ file, text })) : [];
  }),
);
const rows = [...readFileSync(PAGE, 'utf8').matchAll(/^\| (“.*?) +\|(.*)\|$/gm)];
const phrases = rows.flatMap(([, quotes]) => [...quotes.matchAll(/“(.*?)”/g)].map(([, it]) => it));
const faults = new Set();
for (const { file, text } of warnings) {
  if (FRAME.test(text) && HAND_ON.includes(file)) continue;
  if (!HAS_REMEDY.test(text)) faults.add(`${file} gives no remedy: ${text}`);
  if (!phrases.some((it) => text.includes(it)))
    faults.add(`${PAGE} lacks this of ${file}: ${text}`);
}
for (const phrase of phrases)
  if (!warnings.some(({ text }) => text.includes(phrase))) faults.add(`No warning says: ${phrase}`);
assert.deepEqual([...faults], []);
console.log(`${PAGE} has every warning, in ${rows.length} rows, and each warning has a remedy.`);
