import {
  Component,
  type ComponentType,
  lazy,
  type MouseEvent,
  type ReactElement,
  type ReactNode,
  Suspense,
  useEffect,
} from "react";
import { logIn, needsToken, token, useGet } from "./api/client";
import { useCell } from "./cell";
import { clock } from "./format";
import icon from "./icon.svg";
import { Empty } from "./parts/Panel";
import { theme, units } from "./preferences";
import { goTo, useParams } from "./url";
import { Live } from "./views/live/Live";
import { transport } from "./views/live/stream";

const VIEWS: Record<string, [string, ComponentType]> = {
  live: ["Live", Live],
  history: ["History", lazy(() => import("./views/history/History"))],
  "what-if": ["What if", lazy(() => import("./views/WhatIf"))],
  weather: ["Weather", lazy(() => import("./views/Weather"))],
  model: ["Model", lazy(() => import("./views/model/Model"))],
  system: ["System", lazy(() => import("./views/System"))],
};

export function App(): ReactElement {
  const { view: wanted = "" } = useParams();
  const view = Object.hasOwn(VIEWS, wanted) ? wanted : "live";
  const [title, View] = VIEWS[view] as [string, ComponentType];
  const [isLocked, isDark, isMetric] = [useCell(needsToken), useCell(theme) === "dark", useCell(units) === "metric"];
  useEffect(() => {
    document.title = `${title} · Milepost`;
  }, [title]);
  const follow = (event: MouseEvent, view: string): void => {
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    goTo({ view });
  };
  return (
    <>
      <header>
        <span className="brand">
          <img src={icon} alt="" /> Milepost
        </span>
        <nav aria-label="Views">
          {Object.entries(VIEWS).map(([name, [title]]) => (
            <a
              key={name}
              href={`?view=${name}`}
              aria-current={name === view ? "page" : undefined}
              onClick={(event) => follow(event, name)}
            >
              {title}
            </a>
          ))}
        </nav>
        <Connection hasFeed={view === "live"} isLocked={isLocked} />
        <span className="switches">
          <button aria-pressed={isMetric} onClick={() => units.set(isMetric ? "us" : "metric")}>
            Metric
          </button>
          <button aria-pressed={isDark} onClick={() => theme.set(isDark ? "light" : "dark")}>
            Dark
          </button>
        </span>
      </header>
      <main>
        <h1>{title}</h1>
        {isLocked ? (
          <Login />
        ) : (
          <Fallback key={view}>
            <Suspense fallback={<Empty>Loading…</Empty>}>
              <View />
            </Suspense>
          </Fallback>
        )}
      </main>
    </>
  );
}

function Connection({ hasFeed, isLocked }: { hasFeed: boolean; isLocked: boolean }): ReactElement {
  const [health, by] = [useGet("/api/health", undefined, 2000), useCell(transport)];
  const [kind, text] = ((): [string, string] => {
    if (health.isError)
      return ["failing", health.dataUpdatedAt ? `Offline since ${clock(health.dataUpdatedAt)}` : "Offline"];
    if (isLocked) return ["degraded", "Not logged in"];
    if (!health.data || (hasFeed && !by)) return ["degraded", "Connecting"];
    const { status } = health.data;
    return [status, `Live${hasFeed ? ` by ${by}` : ""}${status === "ok" ? "" : `, node ${status}`}`];
  })();
  return (
    <span role="status" className={`connection ${kind}`}>
      {text}
    </span>
  );
}

function Login(): ReactElement {
  return (
    <form className="panel login" action={(form) => logIn(String(form.get("token")).trim())}>
      <h2>This node needs a token</h2>
      {token.get() && (
        <p role="alert" className="error">
          The node does not know that token.
        </p>
      )}
      <p>
        Its operator makes one with <code>milepost token add</code>.
      </p>
      <label>
        Token <input name="token" type="password" autoComplete="off" pattern="\s*[!-~]+\s*" required autoFocus />
      </label>
      <button>Log in</button>
    </form>
  );
}

/** A view's code cannot be fetched while the node is away, or after it has been upgraded. */
class Fallback extends Component<{ children: ReactNode }, { hasFailed: boolean }> {
  state = { hasFailed: false };

  static getDerivedStateFromError(): { hasFailed: boolean } {
    return { hasFailed: true };
  }

  render(): ReactNode {
    if (!this.state.hasFailed) return this.props.children;
    return (
      <p role="alert" className="error">
        This view could not be shown. <button onClick={() => location.reload()}>Reload</button>
      </p>
    );
  }
}
