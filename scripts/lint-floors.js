// An oxlint plugin that holds imports, type imports too, to the floors.
import { dirname, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FLOORS } from './floors.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const isFile = (name) => name.includes('.');

function floorOf(house, name) {
  const floors = (FLOORS[house] ?? '*').split(/ +/).map((floor) => floor.split('|'));
  const level = (wanted) => floors.findIndex((names) => names.includes(wanted));
  return level(name) < 0 && isFile(name) ? level('*') : level(name);
}

/** Why the one file may not import the other, if so. */
function objection(from, to) {
  const [ours, theirs] = [from, to].map((path) => relative(root, path).split(sep));
  const depth = ours.findIndex((name, at) => name !== theirs[at]);
  const [house, a, b] = [ours.slice(0, depth).join('/'), ours[depth], theirs[depth]];
  if (house === '' && b === 'package.json') return undefined;
  const [own, other] = [floorOf(house, a), floorOf(house, b)];
  // Among loose files, `import/no-cycle` is enough.
  if (own === other && own >= 0 && isFile(a) && isFile(b)) return undefined;
  if (own >= 0 && own < other) return undefined;
  const pathOf = (name) => [house, name].filter(Boolean).join('/');
  return own < 0 || other < 0
    ? `${pathOf(a)} may not use ${pathOf(b)}: scripts/floors.js gives ${own < 0 ? a : b} no floor`
    : `${pathOf(a)} may not use ${pathOf(b)}, which is not below it in scripts/floors.js`;
}

const floors = {
  create(context) {
    function check(source) {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const message = objection(context.filename, resolve(dirname(context.filename), source.value));
      if (message) context.report({ node: source, message });
    }
    const ofSource = (node) => check(node.source);
    return {
      ImportDeclaration: ofSource,
      ImportExpression: ofSource,
      ExportAllDeclaration: ofSource,
      ExportNamedDeclaration: ofSource,
      TSImportType: ofSource,
    };
  },
};

export default { meta: { name: 'drydock' }, rules: { floors } };
