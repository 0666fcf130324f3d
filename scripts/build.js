// Bundles each program's command.ts into dist/, which the files in bin/ load.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const shared = {
  absWorkingDir: root,
  bundle: true,
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
  legalComments: 'none',
  metafile: true,
};

// Native code.
const UNBUNDLED = ['better-sqlite3'];
// A bundled CommonJS package gives `import()` only a default export. The first two are used in that
// way, and the others are ES modules; `open` is one that the Azure SDK imports.
const BUNDLED_ON_DEMAND =
  /^(cassandra-driver$|selfsigned$|@aws-sdk\/|@smithy\/|@azure\/identity$|open$)/;

const installedName = (path) => JSON.stringify(path.split('node_modules/').at(-1));

const packageQuirks = {
  name: 'package-quirks',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^[@a-z]/ }, ({ path, kind }) =>
      kind === 'dynamic-import' && !BUNDLED_ON_DEMAND.test(path) ? { external: true } : undefined,
    );
    // Half of zod is its messages in other languages, which nothing here asks for.
    onLoad({ filter: /zod\/v4\/locales\/index\.js$/ }, () => ({
      contents: "export { default as en } from './en.js';",
    }));
    // Fastify loads its JSON Schema compilers at once, though our schemas are zod's.
    onLoad({ filter: /@fastify\/(ajv|fast-json-stringify)-compiler\/index\.js$/ }, ({ path }) => ({
      contents: `const load = require('node:module').createRequire(resolveInstalled('fastify'));
        module.exports = () => (...args) => load(${installedName(path)})()(...args);`,
    }));
    // It finds its pages relative to its own files.
    onLoad({ filter: /@fastify\/swagger-ui\/.*\.js$/ }, ({ path }) => {
      const directory = `require('node:path').dirname(resolveInstalled(${installedName(path)}))`;
      return { contents: readFileSync(path, 'utf8').replaceAll('__dirname', directory) };
    });
  },
};

const PRELUDE = `const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);
const resolveInstalled = require.resolve;`;

// Finding and reading a thousand modules is half of a start, so the packages go into the bundle.
function buildService(program) {
  return build({
    ...shared,
    entryPoints: [`${program}/command.ts`],
    outdir: `dist/${program}`,
    splitting: true,
    format: 'esm',
    ...(program === 'sandbox' ? { packages: 'external' } : { external: UNBUNDLED }),
    // Of a package's ES modules, what is unused can be left out: most of each cloud SDK.
    ...(program === 'agent' && { mainFields: ['module', 'main'] }),
    // Names stay, for stack traces.
    minifyWhitespace: true,
    lineLimit: 200,
    banner: { js: PRELUDE },
    plugins: [packageQuirks],
  });
}

// Commander loads this module for subcommands that are programs of their own; sctool has none.
const withoutChildProcess = {
  name: 'without-child-process',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node:child_process$/ }, ({ path, importer }) =>
      importer.includes('/commander/') ? { path, namespace: 'empty' } : undefined,
    );
    onLoad({ filter: /./, namespace: 'empty' }, () => ({ contents: '' }));
  },
};

// Loading is most of sctool's time, so it is one function, with commander inside and its bytecode
// saved. The packages that only some commands use are required when those run.
async function buildSctool() {
  const outfile = `${root}dist/cli/command.js`;
  const result = await build({
    ...shared,
    entryPoints: ['cli/command.ts'],
    outfile,
    external: ['cron-parser', 'cronstrue', 'fastest-levenshtein', 'yaml'],
    format: 'cjs',
    supported: { 'dynamic-import': false },
    minify: true,
    plugins: [withoutChildProcess],
    lineLimit: 200,
    banner: { js: '(function (require) { "use strict";' },
    footer: { js: '})' },
  });
  // One character outside ASCII, which esbuild leaves in regular expressions, slows reading it all.
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  writeFileSync(outfile, readFileSync(outfile, 'utf8').replace(/[\u0080-\uffff]/g, escape));
  execFileSync(process.execPath, [`${root}scripts/save-bytecode.js`, outfile]);
  return result;
}

function writeLicenses(results) {
  const packages = results
    .flatMap(({ metafile }) => Object.keys(metafile.inputs))
    .flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  const notices = [...new Set(packages)].map((path) => {
    const read = (name) => readFileSync(join(root, path, name), 'utf8');
    const { name, version, license } = JSON.parse(read('package.json'));
    const files = readdirSync(join(root, path)).filter((file) =>
      /^(licen[cs]e|notice)/i.test(file),
    );
    return [`===== ${name} ${version} (${license})`, ...files.map(read)].join('\n\n');
  });
  notices.sort((a, b) => a.localeCompare(b));
  writeFileSync(`${root}dist/THIRD-PARTY-LICENSES.txt`, notices.join('\n\n'));
}

// The server reads these four files by name.
function buildDashboard() {
  return build({
    ...shared,
    entryPoints: [
      { in: 'web/main.tsx', out: 'app' },
      'web/app.css',
      'web/index.html',
      'web/icon.svg',
    ],
    outdir: 'dist/web',
    platform: 'browser',
    target: 'es2023',
    format: 'esm',
    loader: { '.html': 'copy', '.svg': 'copy' },
    minify: true,
  });
}

rmSync(`${root}dist`, { recursive: true, force: true });
const services = ['server', 'agent', 'sandbox'];
writeLicenses(await Promise.all([buildSctool(), buildDashboard(), ...services.map(buildService)]));
