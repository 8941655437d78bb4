import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const require = createRequire(import.meta.url);

/** Generates the client once for each schema and version, and gives its path. */
export function generateClient() {
  const schema = fs.readFileSync(new URL('schema.prisma', import.meta.url));
  const { version } = require('prisma/package.json');
  const digest = createHash('sha1').update(schema).update(version).digest('hex').slice(0, 8);
  const folder = fileURLToPath(new URL(`../../../../.tmp/prisma-${digest}`, import.meta.url));
  if (!fs.existsSync(folder)) {
    fs.mkdirSync(dirname(folder), { recursive: true });
    const cwd = fs.mkdtempSync(`${folder}-`);
    fs.writeFileSync(join(cwd, 'schema.prisma'), schema);
    // Generating needs no schema engine, but the command would download one unless it is named.
    const env = {
      ...process.env,
      PRISMA_SCHEMA_ENGINE_BINARY: '/bin/true',
      CHECKPOINT_DISABLE: '1',
    };
    const command = [require.resolve('prisma/build/index.js'), 'generate', '--no-hints'];
    execFileSync(process.execPath, command, { cwd, env });
    if (fs.existsSync(folder)) fs.rmSync(cwd, { recursive: true });
    else fs.renameSync(cwd, folder);
  }
  return join(folder, 'client/index.js');
}

export async function open({ url, load, size, isExtended = true }) {
  const { PrismaClient } = await load(generateClient());
  const { PrismaPg } = await load('@prisma/adapter-pg');
  const { prismaExtension } = await load('nestjs-lru-cache/pg');
  class PrismaService extends PrismaClient {
    constructor() {
      super({ adapter: new PrismaPg({ connectionString: url, max: size }) });
      if (isExtended) return this.$extends(prismaExtension);
    }

    onModuleDestroy() {
      return this.$disconnect();
    }
  }
  const prisma = new PrismaService();
  const orderBy = { id: 'asc' };
  const callsOn = (db) => ({
    one: (table, column, value) => db[table].findUnique({ where: { [column]: value } }),
    nameOf: (id) => db.users.findUnique({ where: { id }, select: { id: true, name: true } }),
    all: (table, column, value) => db[table].findMany({ where: { [column]: value }, orderBy }),
    any: (table, column, values) =>
      db[table].findMany({ where: { [column]: { in: values } }, orderBy }),
    page: (table, column, value) =>
      db[table].findMany({ where: { [column]: value }, orderBy: { id: 'desc' }, take: 2, skip: 1 }),
    count: (table, column, value) => db[table].count({ where: { [column]: value } }),
    latest: () => db.posts.findMany({ orderBy: { id: 'desc' }, take: 10 }),
    withPosts: (id) => db.users.findUnique({ where: { id }, include: { posts: { orderBy } } }),
    withAuthor: (id) => db.posts.findUnique({ where: { id }, include: { author: true } }),
    insert: (table, data) => db[table].create({ data }),
    update: (table, id, column, value) =>
      db[table].update({ where: { id }, data: { [column]: value } }),
    remove: (table, id) => db[table].delete({ where: { id } }),
    upsert: (email, name) =>
      db.users.upsert({ where: { email }, create: { email, name }, update: { name } }),
  });
  return {
    ...callsOn(prisma),
    transaction: (work) => prisma.$transaction((tx) => work(callsOn(tx))),
    close: () => prisma.onModuleDestroy(),
    prisma,
  };
}
