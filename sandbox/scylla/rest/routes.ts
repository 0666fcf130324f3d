import type { Release } from '../release.ts';
import { configRoute } from './config-route.ts';
import { identityRoutes } from './identity-routes.ts';
import { loadRoutes } from './load-routes.ts';
import { repairRoutes } from './repair-routes.ts';
import type { Route } from './route.ts';
import { snapshotRoutes } from './snapshot-routes.ts';
import { storageRoutes } from './storage-routes.ts';
import { tableRoutes } from './table-routes.ts';
import { taskRoutes } from './task-routes.ts';

const ROUTES = [
  ...identityRoutes,
  configRoute,
  ...tableRoutes,
  ...snapshotRoutes,
  ...loadRoutes,
  ...storageRoutes,
  ...repairRoutes,
  ...taskRoutes,
];

export function routesOf(release: Release): Route[] {
  return ROUTES.filter(({ since }) => since === undefined || release.has(since));
}

export function parametersOf(route: Route, release: Release): string[] {
  const later = Object.entries(route.later ?? {}).filter(([, since]) => release.has(since));
  return [...(route.required ?? []), ...(route.optional ?? []), ...later.map(([name]) => name)];
}
