export const ALTERNATOR_ROWS = {} as const;
