export const REPAIR_ROWS = {} as const;
