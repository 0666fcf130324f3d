import type { VNode } from 'preact';
import { useEffect, useErrorBoundary, useRef, useState } from 'preact/hooks';
import { messageOf } from '../common/errors.ts';
import { MINUTE } from '../common/time/duration.ts';
import type { WhoamiReply } from '../openapi/manager-api/access.ts';
import { CallerContext } from './api/caller.ts';
import { apiEvents, setToken } from './api/client.ts';
import { useResource } from './api/use-resource.ts';
import { Loaded } from './components/loaded.tsx';
import { Note } from './components/note.tsx';
import { TopBar } from './components/top-bar.tsx';
import { ClusterPages } from './pages/cluster-pages.tsx';
import { NotFound } from './pages/not-found.tsx';
import { OverviewPage } from './pages/overview/overview-page.tsx';
import { SignInPage } from './pages/sign-in-page.tsx';
import { useRoute } from './route.ts';

export function App(): VNode {
  // A new token starts a new session, so that nothing read under the old one stays on screen.
  const [session, setSession] = useState(0);
  function changeToken(token: string | undefined): void {
    setToken(token);
    setSession(session + 1);
  }
  return <Session key={session} onToken={changeToken} />;
}

function Session({ onToken }: { onToken: (token: string | undefined) => void }): VNode {
  const whoami = useResource<WhoamiReply>('/whoami', 5 * MINUTE);
  useEffect(() => {
    apiEvents.addEventListener('unauthorized', whoami.reload);
    return () => apiEvents.removeEventListener('unauthorized', whoami.reload);
  }, []);
  const needsToken = whoami.error?.status === 401;
  const caller = needsToken ? undefined : whoami.data;
  return (
    <CallerContext.Provider value={caller}>
      <TopBar caller={caller} onSignOut={() => onToken(undefined)} />
      {caller ? (
        <Pages />
      ) : (
        <main>
          {needsToken ? (
            <SignInPage onToken={onToken} />
          ) : (
            <Loaded resource={whoami} what="the dashboard">
              {() => null}
            </Loaded>
          )}
        </main>
      )}
    </CallerContext.Provider>
  );
}

function Pages(): VNode {
  const { route, hash } = useRoute();
  const [crash, forgetCrash] = useErrorBoundary() as [unknown, () => void];
  const main = useRef<HTMLElement>(null);
  const shownHash = useRef(hash);
  useEffect(() => {
    if (shownHash.current === hash) return;
    shownHash.current = hash;
    forgetCrash();
    // As after loading a page, the keyboard goes on from its top.
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [hash]);

  return (
    <main ref={main} tabIndex={-1}>
      {crash ? (
        <Note tone="bad" title="This page cannot be shown">
          {messageOf(crash)}. If the server was upgraded, reload the page.
        </Note>
      ) : route.page === 'overview' ? (
        <OverviewPage />
      ) : route.page === 'unknown' ? (
        <NotFound what="page" />
      ) : (
        <ClusterPages key={route.cluster} route={route} />
      )}
    </main>
  );
}
