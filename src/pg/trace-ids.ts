/* What tracers add to a statement or a session, and which is new each time. It changes no result. */

const TRACEPARENT = String.raw`[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}`;
const IS_TRACEPARENT = new RegExp(`^${TRACEPARENT}$`);
const SETS_TRACE_ID = new RegExp(`^SET application_name = '${TRACEPARENT}'$`);
/** The format of sqlcommenter. Its values are URL-encoded, so in valid SQL this is one whole comment. A proxy's hints look otherwise. */
const TAGS = /^\/\*(?:[\w%.-]+='[\w%.~-]*',?)+\*\/;?$/;
const TRACED = 'a trace id';

/** The text without a closing comment of tags. */
export function withoutTraceIds(text: string): string {
  if (!text.endsWith('*/') && !text.endsWith('*/;')) return text;
  const start = text.lastIndexOf('/*');
  return start > 0 && TAGS.test(text.slice(start)) ? text.slice(0, start).trimEnd() : text;
}

export function setsTraceId(text: string): boolean {
  return SETS_TRACE_ID.test(text);
}

type Reported = Readonly<Record<string, string>>;

/** A connection's reported settings with one more report. They stay the same object from one trace id to the next. */
export function withReport(reported: Reported, name: string, value: string): Reported {
  const isTraceId = name === 'application_name' && IS_TRACEPARENT.test(value);
  if (isTraceId && isTraced({ reported })) return reported;
  return { ...reported, [name.toLowerCase()]: isTraceId ? TRACED : value };
}

export function isTraced({ reported }: { readonly reported: Reported }): boolean {
  return reported.application_name === TRACED;
}
