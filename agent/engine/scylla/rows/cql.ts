export const CQL_ROWS = {} as const;
