const ITEM = /"((?:[^"]|"")*)"|([^\s,]+)/g;

/** The schemas in a value of `search_path`. Undefined if that takes a role that is not known. */
export function parseSearchPath(setting: string, role: string | undefined): string[] | undefined {
  const schemas: string[] = [];
  for (const [, quoted, bare = ''] of setting.matchAll(ITEM)) {
    const name = quoted?.replaceAll('""', '"') ?? bare.replace(/[A-Z]/g, (c) => c.toLowerCase());
    const schema = name === '$user' ? role : name;
    if (schema === undefined) return undefined;
    schemas.push(schema);
  }
  return schemas;
}
