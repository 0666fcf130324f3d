// The floors of the source tree, from the top down. A folder imports only from floors below its own.
// `a|b` are neighbours that may not use each other, and `*` is the files that no floor names.
export const FLOORS = {
  '': 'scripts  cli|web|server|agent  openapi  common',
  server:
    'command.ts  main.ts|move-state.ts  peers  config.ts  api  monitoring  tasks  catalogue  samples|roles  schema  scheduler  cluster  leadership  store',
  'server/api': 'routes  wire  *  access',
  'server/monitoring': 'webhooks  report  *',
  'server/tasks': 'cluster-lifecycle.ts  drill  restore   backup|repair|validate|health|suspend  *',
  'server/tasks/backup':
    'kind.ts|library.ts|safety-backup.ts  run.ts|preview.ts  stages  run-state.ts  plan  changes  *',
  'server/tasks/restore':
    'kind.ts  preview.ts|truncate-once.ts  rollback.ts  run.ts|metrics.ts  progress.ts  stages  run-state.ts  ledger.ts  plan  changes  options.ts',
  'server/tasks/restore/stages': '*  data',
  'server/tasks/restore/plan': 'plan-restore.ts  schema  *',
  'server/tasks/repair':
    'kind.ts  repair-service.ts|preview.ts  run.ts  stages  *  plan  options.ts',
  'server/tasks/drill': 'kind.ts  run.ts|preview.ts  plan  changes  *',
  'server/tasks/validate': 'kind.ts  run.ts  stages  *  plan',
  'server/schema': 'live  *  cql',
  'server/store': 'cql|sqlite  *',
  agent:
    'command.ts  commands  main.ts  config.ts  api  validate  backup|restore|repair  catalogue  jobs  engine  bucket  sstable',
  'agent/engine': 'open-engine.ts|backup-rule.ts  scylla|cassandra  *',
  'agent/bucket': 'with-encryption.ts  open-bucket.ts  s3|gcs|azure|directory|encryption  *',
  cli: 'command.ts  commands  completion|apply|migration  tasks  wait  render  parse  api  flags  format  terminal.ts',
  'cli/commands': 'sctool.ts  *  backup|restore|repair|cluster  each-cluster.ts',
  web: 'main.tsx  app.tsx  pages  components  api  *',
  'web/pages': '*  backups|cluster|overview|repair|run',
  openapi: 'node-api  manager-api',
  common: 'config  network  service  backup-format  tables  text  time  *',
  sandbox: 'command.ts  demo  launcher  scylla|cassandra  *',
  'sandbox/scylla':
    'cluster.ts  membership.ts|data-controls.ts  listeners.ts  rest|alternator  cql|repair  storage  schema  ring  state.ts  activity.ts|repair-meter.ts|node-config.ts  model  node.ts  disk  *',
};
