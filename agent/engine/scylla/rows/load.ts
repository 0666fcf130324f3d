export const LOAD_ROWS = {} as const;
