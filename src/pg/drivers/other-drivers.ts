import { createRequire } from 'node:module';
import { join } from 'node:path';
import { unlessThrown } from '../../adapter-api.js';

const UNWATCHED_DRIVERS = ['mysql2', 'mariadb', 'mongodb', '@neondatabase/serverless'];

/** `require` as the app's main file has it, and as a file in its working folder would. */
export function appRequires(): NodeJS.Require[] {
  return [process.argv[1], join(process.cwd(), 'index.js')].flatMap(
    (from) => unlessThrown(() => createRequire(from ?? '')) ?? [],
  );
}

/** Nothing is loaded. */
export function isInstalled(name: string): boolean {
  return appRequires().some(({ resolve }) => {
    try {
      return resolve(name) !== '';
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === 'ERR_PACKAGE_PATH_NOT_EXPORTED';
    }
  });
}

/** What to tell of a load that read nothing, if the app has a driver whose statements are not seen. */
export function adviceOnOtherDrivers(): string | undefined {
  const others = UNWATCHED_DRIVERS.filter(isInstalled);
  if (isInstalled('@prisma/client') && !isInstalled('@prisma/adapter-pg'))
    others.push('Prisma without its pg adapter');
  return others.length === 0
    ? undefined
    : `If it reads through ${others.join(' or ')}, which cannot be watched, cache it by hand, with a type and @CacheEvict. There, a ttl only bounds how long old rows are served, also after the app's own writes`;
}
