import { createRequire } from 'node:module';
import { join } from 'node:path';

const UNWATCHED_DRIVERS = ['mysql2', 'mariadb', 'mongodb'];

/** From the app's main file or its working folder. Nothing is loaded. */
function isInstalled(name: string): boolean {
  return [process.argv[1], join(process.cwd(), 'index.js')].some((from) => {
    try {
      return createRequire(from ?? '').resolve(name) !== '';
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === 'ERR_PACKAGE_PATH_NOT_EXPORTED';
    }
  });
}

/** What to tell of a load that read nothing, if the app has a driver whose statements are not seen. */
export function adviceOnOtherDrivers(watchesPostgresJs: boolean): string | undefined {
  const others = UNWATCHED_DRIVERS.filter(isInstalled);
  if (isInstalled('@prisma/client') && !isInstalled('@prisma/adapter-pg'))
    others.push('Prisma without its pg adapter');
  const lacksPostgresJs = !watchesPostgresJs && isInstalled('postgres');
  const advice = [
    lacksPostgresJs &&
      'If it reads through postgres.js, which is installed and not watched, write `watchPostgres({ driver: postgres })`',
    others.length > 0 &&
      `If it reads through ${others.join(' or ')}, which cannot be watched, cache it by hand, with a type and @CacheEvict`,
  ].filter(Boolean);
  return advice.length === 0
    ? undefined
    : `${advice.join('. ')}. There, a ttl only bounds how long old rows are served, also after the app's own writes`;
}
