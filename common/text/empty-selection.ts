/** An unset shell variable gives such a value. */
export const EMPTY_SELECTION =
  "--keyspace is empty, which selects every table; write '*' if that is meant";
