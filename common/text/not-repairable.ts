/** What the run, the status, the report and the dashboard all say of a colocated table. */
export const NOT_REPAIRABLE = 'cannot be repaired on this release';
