// The controls. They use the same routes as any other client; live.js shows the cache's side.
const CATEGORIES = [1, 2];
const PAGES = [1, 2];

const byId = (id) => document.getElementById(id);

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

async function readUser() {
  const who = byId('lookup').elements.who.value.trim();
  if (!/^\d+$|@/.test(who))
    throw new Error('Enter an id, such as 2, or an email. To find a name, use Search.');
  return api('GET', `users/${who.includes('@') ? 'by-email/' : ''}${encodeURIComponent(who)}`);
}

const userPath = async () => `users/${(await readUser()).id}`;
const describe = ({ id, name, email }) => `User ${id}: ${name} <${email}>`;
const queriesSoFar = async () => (await api('GET', 'stats')).databaseQueries;

/** What `read` gives, and in words how many statements it took. */
async function measure(read) {
  const before = await queriesSoFar();
  const result = await read();
  const queries = (await queriesSoFar()) - before;
  return [result, `${queries} database ${queries === 1 ? 'query' : 'queries'}`];
}

/** The pages of two categories, and the first product on each. */
async function browse() {
  const paths = CATEGORIES.flatMap((id) =>
    PAGES.map((page) => `categories/${id}/products?page=${page}`),
  );
  const pages = await Promise.all(paths.map((path) => api('GET', path)));
  const firsts = pages.flatMap(({ products }) => products.slice(0, 1));
  await Promise.all(firsts.map(({ id }) => api('GET', `products/${id}`)));
  return `${pages.length} pages and ${firsts.length} products`;
}

const productActions = {
  price: async (id, price) => {
    await api('PATCH', `products/${id}`, { price });
    return `Product ${id} now costs $${price}. The method that wrote it has no decorator.`;
  },
  review: async (id) => {
    await api('POST', `products/${id}/reviews`, { stars: 5 });
    return `Product ${id} has one more review.`;
  },
  outside: async (id, price) => {
    await api('PATCH', `outside/products/${id}`, { price });
    return `Another process ran\nUPDATE products SET price = ${price}\nWHERE id = ${id}`;
  },
};

const actions = {
  browse: async () => (await measure(browse)).join(' took ') + '.',
  product: ({ action, product, price }) => productActions[action](Number(product), Number(price)),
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
    const [[user], queries] = await measure(() =>
      Promise.all(Array.from({ length: 100 }, readUser)),
    );
    return `${describe(user)}\n100 reads made ${queries}.`;
  },
  search: async ({ name }) => {
    const users = await api('GET', `users?${new URLSearchParams({ name })}`);
    return users.map(describe).join('\n') || 'No name contains that.';
  },
  posts: async () => {
    const [posts, queries] = await measure(() => api('GET', 'posts'));
    const lines = posts.map(({ title, author }) => `${title}, by ${author?.name}`);
    return [`${posts.length} posts took ${queries}.`, ...lines].join('\n');
  },
};

let lastAction;

/** A slow action's outcome must not replace that of a later one. */
async function showOutcome(action) {
  lastAction = action;
  const outcome = await action().then(
    (value) => ({ value, className: '' }),
    (error) => ({ value: error.message, className: 'error' }),
  );
  if (lastAction === action) Object.assign(byId('result'), outcome);
}

// To do these twice is an error, so a second click counts neither while they run nor as half of a double click.
const ONCE = ['publish', 'delete'];
const dropDoubleClick = (event) => {
  if (event.detail < 2) return;
  event.preventDefault();
  event.stopImmediatePropagation();
};
for (const id of ONCE) byId(id).addEventListener('click', dropDoubleClick, { capture: true });

for (const [id, action] of Object.entries(actions)) {
  const control = byId(id);
  const isForm = control instanceof HTMLFormElement;
  let isBusy = false;
  control.addEventListener(isForm ? 'submit' : 'click', async (event) => {
    event.preventDefault();
    if (isBusy) return;
    const fields = isForm ? Object.fromEntries(new FormData(control, event.submitter)) : {};
    isBusy = ONCE.includes(id);
    await showOutcome(() => action(fields));
    isBusy = false;
  });
}

byId('mode').addEventListener('change', ({ target: { value: mode } }) =>
  showOutcome(async () => {
    await api('PUT', 'mode', { mode }).catch((error) => {
      byId('mode').querySelector(`[value=${byId('mode').dataset.known}]`).checked = true;
      throw error;
    });
    return `The mode is now "${mode}".`;
  }),
);
