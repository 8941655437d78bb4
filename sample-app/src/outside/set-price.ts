// A program of its own, which knows nothing of the cache: `node set-price.js ID PRICE` changes one
// row at DATABASE_URL, and prints how many it found.
import pg from 'pg';

const client = new pg.Client(process.env.DATABASE_URL);
await client.connect();
const { rowCount } = await client.query(
  'UPDATE products SET price = $2 WHERE id = $1',
  process.argv.slice(2),
);
await client.end();
process.stdout.write(String(rowCount));
