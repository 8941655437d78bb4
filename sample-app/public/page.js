const SHOWN_EVENTS = 50;
const SHOWN_CHANGES = 4;
const VERBS = {
  inserts: 'stored',
  deleteRemoves: 'deleted',
  invalidations: 'invalidated',
  lruRemoves: 'evicted',
  clearRemoves: 'cleared',
};

const byId = (id) => document.getElementById(id);

/** Strings become text nodes, so nothing that a visitor typed is ever read as HTML. */
function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function fillTable(id, rows) {
  const toRow = (cells) => element('tr', ...cells.map((cell) => element('td', String(cell))));
  byId(id).replaceChildren(...rows.map(toRow));
}

async function api(method, path, body) {
  const response = await fetch(path, {
    method,
    // The browser's own cache would make concurrent reads of one URL take turns.
    cache: 'no-store',
    ...(body && { headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) }),
  });
  const result = response.status === 204 ? undefined : await response.json();
  if (!response.ok) throw new Error(`${response.status}: ${[result.message].flat().join(', ')}`);
  return result;
}

function readUser() {
  const who = byId('lookup').elements.who.value.trim();
  return api('GET', `users/${who.includes('@') ? 'by-email/' : ''}${encodeURIComponent(who)}`);
}

const userPath = async () => `users/${(await readUser()).id}`;
const describe = ({ id, name, email }) => `User ${id}: ${name} <${email}>`;
const queriesSoFar = async () => (await api('GET', 'stats')).databaseQueries;

const actions = {
  lookup: async () => describe(await readUser()),
  rename: async ({ name }) => describe(await api('PATCH', await userPath(), { name })),
  publish: async ({ title }) => {
    const { author } = await api('POST', `${await userPath()}/posts`, { title });
    return `${author.name} has ${author.postCount} posts.`;
  },
  delete: async () => {
    await api('DELETE', await userPath());
    return 'The user and their posts are deleted.';
  },
  empty: async () => {
    await api('DELETE', 'cache');
    return 'The caches are empty.';
  },
  burst: async () => {
    const before = await queriesSoFar();
    const [user] = await Promise.all(Array.from({ length: 100 }, readUser));
    const queries = (await queriesSoFar()) - before;
    return `${describe(user)}\n100 reads made ${queries} database ${queries === 1 ? 'query' : 'queries'}.`;
  },
  search: async ({ name }) => {
    const users = await api('GET', `users?${new URLSearchParams({ name })}`);
    return users.map(describe).join('\n') || 'No name contains that.';
  },
  posts: async () => {
    const posts = await api('GET', 'posts');
    return (
      posts.map(({ title, author }) => `${title}, by ${author?.name}`).join('\n') || 'No posts.'
    );
  },
};

for (const [id, action] of Object.entries(actions)) {
  const control = byId(id);
  const isForm = control instanceof HTMLFormElement;
  control.addEventListener(isForm ? 'submit' : 'click', async (event) => {
    event.preventDefault();
    const result = byId('result');
    try {
      result.value = await action(isForm ? Object.fromEntries(new FormData(control)) : {});
      result.className = '';
    } catch (error) {
      result.value = error.message;
      result.className = 'error';
    }
  });
}

function describeChange({ type, list, key, cause, remote }) {
  const verb = element('b', VERBS[list]);
  verb.className = list;
  const why = element('small', ` ${cause}${remote ? ', from another instance' : ''}`);
  // The keys of searches are opaque.
  return element('div', verb, ` ${type} ${/^\d+$/.test(key) ? key : ''}`, why);
}

const stream = new EventSource('events');
stream.onopen = () => (byId('link').textContent = `Live on ${location.host}`);
stream.onerror = () => (byId('link').textContent = 'Reconnecting…');

stream.addEventListener('state', ({ data }) => {
  const { reads, databaseQueries, caches, users } = JSON.parse(data);
  byId('reads').textContent = reads;
  byId('queries').textContent = databaseQueries;
  fillTable(
    'caches',
    Object.entries(caches).map(([type, { size, hits, misses, hitRate }]) => {
      return [type, size, hits, misses, hits + misses > 0 ? `${Math.round(100 * hitRate)}%` : '–'];
    }),
  );
  fillTable(
    'entries',
    users.reverse().map(({ id, name, email, postCount }) => [id, name, email, postCount]),
  );
});

stream.addEventListener('change', ({ data }) => {
  const changes = JSON.parse(data);
  const item = element('li', ...changes.slice(0, SHOWN_CHANGES).map(describeChange));
  if (changes.length > SHOWN_CHANGES)
    item.append(element('small', `and ${changes.length - SHOWN_CHANGES} more`));
  byId('events').prepend(item);
  byId('events').children[SHOWN_EVENTS]?.remove();
});
