// The frames that every view is made of.

import type { UseQueryResult } from "@tanstack/react-query";
import type { ReactElement, ReactNode } from "react";
import { words } from "../format";

interface PanelProps {
  title: string;
  /** In columns of six, on a wide screen. */
  span?: 2 | 3 | 4 | 6;
  actions?: ReactNode;
  children: ReactNode;
}

export function Panel({ title, span = 3, actions, children }: PanelProps): ReactElement {
  return (
    <section className={`panel span-${span}`} aria-label={title}>
      <div className="panel-head">
        <h2>{title}</h2>
        <span className="actions">{actions}</span>
      </div>
      {children}
    </section>
  );
}

/** What was loaded before stays on the screen beside an error. */
export function Loaded<T>({
  query,
  children,
}: {
  query: UseQueryResult<T>;
  children: (data: T) => ReactNode;
}): ReactElement {
  const { data, error } = query;
  return (
    <>
      {error && (
        <p role="alert" className="error">
          {data === undefined ? "Could not load this" : "This is out of date"}: {error.message}.
        </p>
      )}
      {data === undefined ? !error && <Empty>Loading…</Empty> : children(data)}
    </>
  );
}

/** Why something that a person has asked for has failed, if it has. */
export function Failure({ of: error }: { of: Error | null }): ReactNode {
  return (
    error && (
      <span role="alert" className="error">
        {words(error.message)}.
      </span>
    )
  );
}

export function Empty({ children }: { children: ReactNode }): ReactElement {
  return <p className="state">{children}</p>;
}

/** A row of large numbers. */
export function Figures({ items }: { items: [string, ReactNode][] }): ReactElement {
  return <Facts items={items} className="figures" />;
}

export function Facts({
  items,
  className = "facts",
}: {
  items: [string, ReactNode][];
  className?: string;
}): ReactElement {
  return (
    <dl className={className}>
      {items.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Simulated({ when }: { when: boolean | undefined }): ReactNode {
  return when && <span className="tag simulated">Simulated</span>;
}
