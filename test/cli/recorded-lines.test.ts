import { describe, expect, test } from 'vitest';
import { VERSION } from '../../common/version.ts';
import { hasSharedData } from '../support/shared-data.ts';
import { answerOf, type RecordedLine, recording } from './support/recording.ts';
import { clockAt, directoryWith } from './support/run-sctool.ts';
import { standInServer, type SeenRequest, seenRequest } from './support/stand-in-server.ts';

/** Where we differ from the recording, why, and what we do instead. */
interface Exception {
  why: string;
  exit?: number;
  stdout?: string | ((recorded: string) => unknown);
  stderr?: string | ((recorded: string) => unknown);
  /** Requests that we make after the recorded ones, each answered as created. */
  furtherRequests?: Partial<SeenRequest>[];
  /** Stands in for the recorded URL, which is on a port that is not the test's own. */
  serverHangsUp?: boolean;
}

const ownVersion: Exception = {
  why: 'the client has its own version',
  stdout: (recorded) => recorded.replace(/Client version: .*/, `Client version: ${VERSION}`),
};

const plainGreeting = (name: string): Exception => ({
  why: 'the next steps come without the picture',
  stderr: (recorded) =>
    `${recorded.match(/^WARNING!.*\n/gm)?.join('') ?? ''}Cluster added. To leave out -c from now on, make it the default:
  export SCYLLA_MANAGER_CLUSTER=${name}
Next, look at its nodes and tasks:
  sctool status -c ${name}
  sctool tasks -c ${name}
`,
});

const EXCEPTIONS: Record<number, Exception> = {
  1: ownVersion,
  7: plainGreeting('prod'),
  8: plainGreeting('stage'),
  21: {
    why: 'quirk: an unknown cluster is an error',
    exit: 1,
    stdout: '',
    stderr: () => recording[20].stdout,
  },
  31: {
    why: 'the reason names the cron field',
    stderr: (recorded) =>
      recorded.replace(/end of range.*/, 'the hour must be from 0 to 23, not 25'),
  },
  33: {
    why: 'the flag that was meant is suggested',
    stderr: (recorded) => recorded.replace('\n', '\nDid you mean --retention?\n'),
  },
  49: {
    why: 'quirk: the rows that -K selects are shown',
    stdout: (recorded) =>
      expect.toSatisfy((text: string) => {
        const rows = text
          .slice(recorded.length)
          .match(/^\| \w+ +\| \w+/gm)
          ?.map((row) => row.replace(/[| ]+/g, ' ').trim());
        return (
          text.startsWith(recorded) &&
          String(rows) === 'Keyspace Table,shop orders,shop customers,shop carts'
        );
      }),
  },
  71: {
    why: 'quirk: a validation that never ran has a report',
    exit: 0,
    stdout: 'Run:\t\t00000000-0000-0000-0000-000000000000\nStatus:\t\tNEW\nDuration:\t0s\n',
    stderr: '',
  },
  81: {
    why: 'the reason mentions fractions, which now have an effect',
    stderr: (recorded) => recorded.replace('integer', 'integer, or a fraction below 1'),
  },
  82: {
    why: 'the 2.5 spelling of a size is accepted',
    exit: 0,
    stdout: 'repair/11111111-2222-4333-8444-555555555555\n',
    stderr: '',
    furtherRequests: [
      {
        method: 'POST',
        path: '/cluster/prod/tasks',
        body: { properties: { small_table_threshold: 2 ** 30 } },
      },
    ],
  },
  89: {
    why: 'a conflict is reported like any other error of the server',
    stderr: (recorded) =>
      recorded.replace(
        /: can't complete.*/,
        '\nTrace ID: LWfwvSLGRYOvgMRZpQtprg (grep in scylla-manager logs)',
      ),
  },
  119: { why: 'the last line ends with a newline', stdout: (recorded) => `${recorded}\n` },
  130: {
    why: 'the error says how to name a task',
    stderr: (recorded) =>
      recorded.replace('\n', '; name a task as type/name, as "sctool tasks -c prod" shows it\n'),
  },
  134: {
    why: 'tasks that tie in a sort keep their order',
    stdout(recorded) {
      const rows = recorded.split('\n');
      [rows[3], rows[7]] = [rows[7], rows[3]];
      return rows.join('\n');
    },
  },
  138: {
    why: 'quirk: statuses are not cut off in a pipe',
    stdout: () =>
      expect.stringMatching(/\| DONE +\|\n.*\| DONE +\|\n.*\| STOPPED task was stopped \|\n/),
  },
  140: {
    why: 'quirk: no crash',
    exit: 1,
    stderr: (recorded) => recorded.replace(/panic.*/s, 'Error: nothing to do\n\n'),
  },
  148: {
    ...ownVersion,
    why: 'the client has its own version, and says what to do about an absent server',
    serverHangsUp: true,
    furtherRequests: [{ method: 'GET', path: '/version' }],
    stderr: () =>
      expect.stringMatching(
        /^Error: cannot reach the server at http:\/\/127\.0\.0\.1:\d+: .*\n\n$/,
      ),
  },
};

/** The recording gives the time at which each process was started. It read its clock a little later. */
const CLOCK_READ_AFTER_MS = 100;

const CREATED = { status: 201, headers: { location: '/11111111-2222-4333-8444-555555555555' } };

describe.skipIf(!hasSharedData)("ScyllaDB Manager's recorded command lines", () => {
  test('there are 148, and each marked quirk is a named exception', () => {
    expect(recording).toHaveLength(148);
    for (const { number } of recording.filter((line) => line.quirk)) {
      expect(EXCEPTIONS[number].why).toMatch(/^quirk/);
    }
  });

  for (const line of recording) {
    const exception = EXCEPTIONS[line.number];
    const title = `${line.number}: ${line.argv.join(' ')}${exception ? ` (${exception.why})` : ''}`;
    test(title, () => replay(line, exception));
  }
});

async function replay(line: RecordedLine, exception: Partial<Exception> = {}) {
  const answers = line.exchanges.map(answerOf);
  const server = await standInServer(
    () => answers.shift() ?? { ...CREATED, hangUp: exception.serverHangsUp },
  );
  const argv = line.argv.map((word) => (word.startsWith('http://') ? server.apiUrl : word));

  const result = await server.sctool(argv, {
    env: line.env,
    cwd: line.files && directoryWith(line.files),
    preload: clockAt(Date.parse(line.at) + CLOCK_READ_AFTER_MS),
  });

  const expected = (stream: 'stdout' | 'stderr') => {
    const instead = exception[stream] ?? line[stream];
    return typeof instead === 'string' ? instead : instead(line[stream]);
  };
  expect(result).toEqual({
    exit: exception.exit ?? line.exit,
    stdout: expected('stdout'),
    stderr: expected('stderr'),
  });
  const recorded = line.exchanges.map(({ method, url, requestBody }) =>
    seenRequest(method, url, requestBody),
  );
  expect(server.requests.slice(0, recorded.length).map(meaningOf)).toEqual(
    recorded.map(meaningOf).map(withLooseTimes),
  );
  expect(server.requests.slice(recorded.length)).toMatchObject(exception.furtherRequests ?? []);
}

/** A request as a server reads it. A zero is the same as no value, except in a task's properties. */
function meaningOf({ method, path, query, body }: SeenRequest) {
  const { continue: resume, intensity, parallel, ...flags } = query;
  return {
    method,
    path,
    query: { ...withoutZeros(flags), resume, intensity, parallel },
    body: withoutZeros(body),
    properties: body?.properties,
  };
}

function withoutZeros(value: any): any {
  if (typeof value !== 'object' || Array.isArray(value)) return value;
  const entries = Object.entries(value)
    .filter(([, field]) => field && field !== 'false')
    .map(([key, field]) => [key, withoutZeros(field)])
    .filter(([, field]) => JSON.stringify(field) !== '{}');
  return Object.fromEntries(entries);
}

function withLooseTimes(value: any): any {
  if (typeof value === 'string' && /^\d{4}-.*Z$/.test(value)) {
    return expect.toSatisfy((time: string) => Math.abs(Date.parse(time) - Date.parse(value)) < 200);
  }
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, field]) => [key, withLooseTimes(field)]),
  );
}
