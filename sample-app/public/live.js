// Shows what the event stream tells: the figures, the report, the health, the entries and their changes.
const SHOWN_EVENTS = 50;
const SHOWN_CHANGES = 4;
const SHOWN_DEPARTED = 50;
const VERBS = {
  inserts: 'stored',
  deleteRemoves: 'deleted',
  invalidations: 'invalidated',
  lruRemoves: 'evicted',
  clearRemoves: 'cleared',
};
const REASONS = {
  dependency: 'a write changed what it read',
  set: 'a write replaced it',
  delete: 'a write deleted it',
  tag: 'its tag was invalidated',
  conflict: 'two writes overlapped',
  rollback: 'a transaction failed',
  resync: 'writes may have been missed',
  clear: 'its cache was emptied',
  size: 'its cache was full',
  expiry: 'its ttl ran out',
};
const MODES = {
  shadow:
    'In shadow mode, every read goes to the database. The hits are those that there would have been.',
  off: 'The cache is off: every read goes to the database, and nothing is stored.',
};
const PARTS = { database: 'Watcher', feed: 'Feed', bus: 'Bus' };

const byId = (id) => document.getElementById(id);
const idOf = ({ type, key }) => `${type} ${key}`;
const percent = (hits, reads) => (reads > 0 ? `${Math.round((100 * hits) / reads)}%` : '–');
const size = (bytes) =>
  bytes < 2 ** 20 ? `${Math.ceil(bytes / 2 ** 10)} kB` : `${Math.round(bytes / 2 ** 20)} MB`;

/** Strings become text nodes, so nothing that a visitor typed is ever read as HTML. */
function element(tagAndClass, ...children) {
  const [tag, className = ''] = tagAndClass.split('.');
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

/** Leaves equal nodes alone, so that a selection survives the next state. */
function fill(id, nodes) {
  const { children } = byId(id);
  if (nodes.length === children.length && nodes.every((node, i) => node.isEqualNode(children[i])))
    return;
  byId(id).replaceChildren(...nodes);
}

function showFigures({ reads, hits, databaseQueries }) {
  byId('rate').textContent = percent(hits, reads);
  byId('reads').textContent = reads;
  byId('queries').textContent = databaseQueries;
  byId('hits').textContent = hits;
}

function notesOf({ mismatches, invalidatedBy, notStored }) {
  return [
    ...mismatches.map(({ path, count }) => `wrong ${count}× at ${path}`),
    ...invalidatedBy.map(({ write, count }) => `invalidated ${count}× by ${write}`),
    ...notStored.map(({ reason, count }) => `not stored ${count}×: ${reason}`),
  ];
}

/** A long name breaks between its class and its method. */
const breakable = (name) => name.split(/(?=\.)/).flatMap((part) => [part, element('wbr')]);

function showReport({ mode, memory, methods, queries }) {
  // A state that was on its way during a click must not turn the switch back.
  const { dataset } = byId('mode');
  if (mode !== dataset.known) byId('mode').querySelector(`[value=${mode}]`).checked = true;
  dataset.known = mode;
  byId('memory').textContent = size(memory.used);
  byId('limit').textContent = size(memory.limit);
  const toRow = (line) => {
    const { name, calls, hits, bytes } = line;
    const heading = Object.assign(element('strong', ...breakable(name)), { title: name });
    return element(
      'tr',
      element('td', heading, ...notesOf(line).map((note) => element('small', note))),
      ...[calls, percent(hits, calls), size(bytes)].map((cell) => element('td', cell)),
    );
  };
  fill('report', [...methods, ...queries].map(toRow));
}

function showHealth(health, mode) {
  const parts = Object.entries(PARTS).map(([part, name]) => ({
    name,
    status: 'off',
    ...health[part],
  }));
  fill(
    'health',
    parts.map(({ name, status }) => element(`li.${status}`, `${name} ${status}`)),
  );
  const notices = parts
    .filter(({ reason }) => reason)
    .map(({ name, reason }) => `${name}: ${reason}`);
  if (!health.feed) {
    notices.push(
      'There is no feed, so writes from outside the app are not seen. It needs a PostgreSQL server.',
    );
  }
  if (mode !== 'on') notices.push(MODES[mode]);
  byId('notice').textContent = notices.join('\n');
  byId('notice').hidden = notices.length === 0;
  byId('outside').disabled = !health.feed;
}

/** By `idOf`: what is cached, and what was while this page was open. */
const entries = new Map();
/** Changes that wait for the next state, which knows the labels of new entries. */
const untold = [];

function noteEntries(cached) {
  for (const entry of entries.values()) entry.isCached = false;
  for (const entry of cached) entries.set(idOf(entry), { ...entry, isCached: true });
}

function forgetDeparted() {
  const departed = [...entries.values()].filter(({ isCached }) => !isCached);
  for (const entry of departed.slice(0, -SHOWN_DEPARTED)) entries.delete(idOf(entry));
}

function stateOf({ isCached, removal }) {
  if (isCached) return [element('b.inserts', 'cached')];
  // A request drops an entry at once, but tells why only at its end.
  if (removal === undefined) return [element('b', 'gone')];
  const { list, cause, isOutside } = removal;
  const reason = REASONS[cause] ?? cause;
  const why = isOutside ? reason.replace(/^a write/, 'an outside write') : reason;
  return [element(`b.${list}`, VERBS[list]), element('small', why)];
}

function showEntries() {
  const nameOf = ({ type, label }) => `${type}(${label})`;
  const all = [...entries.values()].sort((a, b) =>
    nameOf(a).localeCompare(nameOf(b), 'en', { numeric: true }),
  );
  const toRow = (entry) =>
    element(
      entry.isCached ? 'tr.cached' : 'tr.departed',
      element('td', element('strong', nameOf(entry)), element('small', entry.summary)),
      element(
        'td',
        ...entry.dependsOn.map((text) => element('code', text.replace(/^public\./, ''))),
      ),
      element('td', ...stateOf(entry)),
    );
  fill('entries', all.map(toRow));
  const cached = all.filter(({ isCached }) => isCached).length;
  byId('tally').textContent = `${cached} cached, ${all.length - cached} gone`;
}

function describeChange(change) {
  const { type, list, key, cause, isOutside } = change;
  // The key of several arguments is opaque.
  const label = entries.get(idOf(change))?.label ?? (/^\d+$/.test(key) ? key : '');
  const why = element('small', ` ${cause}${isOutside ? ', from outside' : ''}`);
  return element('div', element(`b.${list}`, VERBS[list]), ` ${type} ${label}`, why);
}

function showEvent(changes) {
  for (const change of changes) {
    const entry = entries.get(idOf(change));
    if (entry === undefined || entry.isCached) continue;
    // The first removal is why it left. Later writes of its key found nothing there.
    if (change.list === 'inserts') entry.removal = undefined;
    else entry.removal ??= change;
  }
  const item = element('li', ...changes.slice(0, SHOWN_CHANGES).map(describeChange));
  if (changes.length > SHOWN_CHANGES)
    item.append(element('small', `and ${changes.length - SHOWN_CHANGES} more`));
  byId('events').prepend(item);
  byId('events').children[SHOWN_EVENTS]?.remove();
}

new EventSource('categories/1/prices').onmessage = ({ data }) => {
  const toItem = ({ id, name, price }) =>
    element('li', `${id} ${name} `, element('b', `$${price}`));
  fill('prices', JSON.parse(data).map(toItem));
};

const stream = new EventSource('events');
stream.onopen = () => (byId('link').textContent = `Live on ${location.host}`);
stream.onerror = () => {
  byId('link').textContent = 'Reconnecting…';
  fill('health', [element('li.down', 'App down')]);
};
stream.addEventListener('change', ({ data }) => untold.push(JSON.parse(data)));
stream.addEventListener('state', ({ data }) => {
  const state = JSON.parse(data);
  showFigures(state);
  showReport(state.report);
  showHealth(state.health, state.report.mode);
  noteEntries(state.entries);
  untold.splice(0).forEach(showEvent);
  forgetDeparted();
  showEntries();
});
