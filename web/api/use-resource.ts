import { useEffect, useState } from 'preact/hooks';
import { SECOND } from '../../common/time/duration.ts';
import { apiEvents, get, type RequestError } from './client.ts';

const RETRY_MS = 5 * SECOND;

interface Outcome<Data> {
  /** The last good reply, which stays while later requests fail. */
  data?: Data;
  loadedAt?: number;
  error?: RequestError;
}

export interface Resource<Data> extends Outcome<Data> {
  reload: () => void;
}

/**
 * Reads a path of the API, and again after each pause, each action and each change of `revision`.
 * A hidden tab rests.
 */
export function useResource<Data>(
  path: string,
  pauseMs: number | ((data: Data) => number),
  revision = 0,
): Resource<Data> {
  const [state, setState] = useState<Outcome<Data> & { path?: string }>({});
  const [round, setRound] = useState(0);
  const reload = (): void => setRound((count) => count + 1);

  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    let timer: number | undefined;
    const reloadWhenVisible = (): void => {
      if (document.hidden) document.addEventListener('visibilitychange', reload, { signal });
      else reload();
    };
    const settle = (outcome: Outcome<Data>, pause: number): void => {
      if (signal.aborted) return;
      setState((before) => ({ ...(before.path === path && before), path, ...outcome }));
      timer = window.setTimeout(reloadWhenVisible, pause);
    };
    get<Data>(path, signal).then(
      (data) =>
        settle(
          { data, loadedAt: Date.now(), error: undefined },
          typeof pauseMs === 'number' ? pauseMs : pauseMs(data),
        ),
      (error: RequestError) => settle({ error }, RETRY_MS),
    );
    apiEvents.addEventListener('changed', reload, { signal });
    return () => {
      controller.abort();
      clearTimeout(timer);
    };
  }, [path, round, revision]);

  return { ...(state.path === path && state), reload };
}
