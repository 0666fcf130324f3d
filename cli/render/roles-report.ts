import type { RolesReport } from '../../openapi/manager-api/roles.ts';

/** Titles with their items, for a dry run or for progress. */
export function rolesSections(report: RolesReport | undefined): [string, string[]][] {
  if (!report) return [];
  const superusers = new Set(report.superusers);
  const withoutPassword = new Set(report.without_password);
  const roles = report.created.map((name) => {
    const marks = [superusers.has(name) && 'SUPERUSER', withoutPassword.has(name) && 'no password'];
    const text = marks.filter(Boolean).join(', ');
    return text ? `${name} (${text})` : name;
  });
  const ended = (statements: string[]): string[] => statements.map((text) => `${text};`);
  return [
    ['New roles:', roles.length > 0 ? roles : ['none']],
    ['New service levels:', report.service_levels],
    ['Left out:', ended(report.left_out)],
    ['What exists is left alone. To make it as in the backup:', ended(report.differences)],
  ];
}
