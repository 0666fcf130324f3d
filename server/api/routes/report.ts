import { protectionReport, reportQuery } from '../../../openapi/manager-api/report.ts';
import { readReport, type ReportSources } from '../../monitoring/report/reporter.ts';
import { clientGone } from '../http-app.ts';
import type { Routes } from '../manager-api.ts';

export function reportRoutes(sources: ReportSources): Routes {
  return async (app) => {
    app.get(
      '/report',
      {
        schema: {
          tags: ['clusters'],
          summary: 'Say whether each cluster is protected, and what needs attention',
          querystring: reportQuery,
          response: { 200: protectionReport },
        },
      },
      ({ query }, reply) => readReport(sources, query.cluster, clientGone(reply)),
    );
  };
}
