const ITEM = /"((?:[^"]|"")*)"|([^\s,]+)/g;

/** The schemas in a `search_path` value. Undefined if it has `$user` and the role is unknown. */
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
