import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { GiB } from '../../../common/byte-size.ts';
import { KeyFile, newKey } from '../../support/age.ts';
import { FakeS3 } from '../../support/storage/fake-s3.ts';
import { medianUsage, type Case, type Outcome } from '../support/figures.ts';
import { LOCATION, startRig } from '../support/rig.ts';
import { MIXED, roundTrip, writeWorkload, type RoundTrip } from '../support/round-trip.ts';
import { makeCertificate } from '../support/sink.ts';

// Each file costs a key exchange, so the price of a GiB depends on how many files it is in.
const WORKLOADS = [
  { id: 'Large', title: '4 SSTables of 160 MiB', sizes: Array(4).fill(160) },
  { id: 'Mixed', title: '4 of 75 MiB and 32 of 1.3 MiB', sizes: MIXED },
];

/** What encryption adds to a cold agent's backup to S3 over TLS, and to its restore. */
export const encryption: Case = async (options) => {
  const keyFile = new KeyFile().write(await newKey());
  options.defer(() => keyFile.remove());
  // The sink keeps no data, and could not make up encrypted bytes.
  const s3 = new FakeS3();
  await s3.start((await makeCertificate(options.directory)).tls);
  options.defer(() => s3.stop());
  await s3.createBucket('bench');
  const agentConfig = { rclone: { insecure_skip_verify: true }, ...s3.config };
  const rig = await startRig(options, { agentConfig });
  const configs = { plain: keyFile.configFor(), encrypted: keyFile.configFor(LOCATION) };
  const { figures, usage }: Required<Outcome> = { figures: [], usage: {} };
  for (const { id, title, sizes } of WORKLOADS) {
    const directory = mkdtempSync(join(options.directory, id));
    const workload = writeWorkload({ ...options, directory }, 1, sizes);
    const trips = { plain: [] as RoundTrip[], encrypted: [] as RoundTrip[] };
    for (let round = 0; round < options.rounds; round++) {
      for (const kind of ['plain', 'encrypted'] as const) {
        await rig.agent.configure(configs[kind]);
        trips[kind].push(await roundTrip(rig, workload, LOCATION));
        s3.buckets.get('bench')!.clear();
      }
    }
    for (const way of ['backup', 'restore'] as const) {
      const plain = medianUsage(trips.plain.map((trip) => trip[way]));
      const encrypted = medianUsage(trips.encrypted.map((trip) => trip[way]));
      usage[`${title}, ${way}: plain`] = plain;
      usage[`${title}, ${way}: encrypted`] = encrypted;
      figures.push(
        {
          key: `${way}Encrypted${id}Cpu`,
          title: `Encrypted ${way} of ${title}: more CPU for each GiB`,
          value: (encrypted.cpu - plain.cpu) / (workload.sstables.bytes / GiB),
          unit: 's',
          atMost: 1.5,
        },
        {
          key: `${way}Encrypted${id}MiB`,
          title: 'More memory',
          value: encrypted.peakMiB - plain.peakMiB,
          unit: 'MiB',
          atMost: 20,
        },
      );
    }
  }
  return { figures, usage };
};
