import type { z } from 'zod';
import type { Logger } from '../../common/service/logger.ts';
import { createCassandraEngine } from './cassandra/cassandra-engine.ts';
import type { cassandraConfig } from './cassandra/config.ts';
import type { Engine } from './engine.ts';
import type { scyllaConfig } from './scylla/config.ts';
import { createScyllaEngine } from './scylla/scylla-engine.ts';

interface EngineConfig {
  scylla: z.output<typeof scyllaConfig>;
  cassandra?: z.output<typeof cassandraConfig>;
}

/** The engine that the config asks for. Nothing is contacted yet. */
export function openEngine(config: EngineConfig, log: Logger): Engine {
  return config.cassandra
    ? createCassandraEngine(config.cassandra)
    : createScyllaEngine(config.scylla, log);
}
