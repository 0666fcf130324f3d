/** Tests start the real programs, so they are built from the current source first. */
export async function setup() {
  // An import runs once, however many projects ask.
  await import('../../scripts/build.js');
}
