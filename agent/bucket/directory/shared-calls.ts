/**
 * Lets the files of one directory share a call for it, such as a sync. Each caller gets the outcome
 * of a call that began after it asked, so that sharing weakens nothing.
 */
export function sharedByPath<Result>(
  call: (path: string) => Promise<Result>,
): (path: string) => Promise<Result> {
  const calls = new Map<string, { running: Promise<Result>; next?: Promise<Result> }>();

  function begin(path: string): Promise<Result> {
    const running = call(path).finally(() => {
      if (!calls.get(path)?.next) calls.delete(path);
    });
    calls.set(path, { running });
    return running;
  }

  return (path) => {
    const current = calls.get(path);
    if (!current) return begin(path);
    const again = (): Promise<Result> => begin(path);
    return (current.next ??= current.running.then(again, again));
  };
}
