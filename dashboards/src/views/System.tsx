import type { ReactElement } from "react";
import { useGet } from "../api/client";
import { type Metrics, useMetrics } from "../api/metrics";
import { clock, number, rounded, words } from "../format";
import { Chart } from "../parts/Chart";
import { Figures, Loaded, Panel } from "../parts/Panel";
import { Table } from "../parts/Table";
import { change, useParams } from "../url";

const REJECTED_PAGE = 20;

const milliseconds = (seconds: number | null): number | null => rounded(seconds && seconds * 1000, 2);

export default function System(): ReactElement {
  const [metrics, health, nodes] = [
    useMetrics(),
    useGet("/api/health", undefined, 2000),
    useGet("/api/nodes", undefined, 5000),
  ];
  const status = (status: string): ReactElement => <span className={`connection ${status}`}>{words(status)}</span>;
  return (
    <>
      <Loaded query={metrics}>{(readings) => <Headline readings={readings} />}</Loaded>
      <div className="grid">
        <Flow readings={metrics.data ?? []} />
        <Panel title={`Parts of ${health.data?.node ?? "the node"}`}>
          <Loaded query={health}>
            {({ parts, version, uptime_seconds = 0 }) => (
              <>
                <Table
                  name="Parts"
                  head={["Part", "Status", "Detail", "Since"]}
                  rows={Object.entries(parts ?? {}).map(([name, part]) => [
                    name,
                    status(part.status),
                    part.detail,
                    clock(part.since),
                  ])}
                />
                <p className="note">
                  Milepost {version}, up for {number(uptime_seconds / 3600, 1)} hours.
                </p>
              </>
            )}
          </Loaded>
        </Panel>
        <Panel title="Nodes">
          <Loaded query={nodes}>
            {({ items }) => (
              <Table
                name="Nodes"
                head={["Node", "Status", "Predictions", "Missing", "Last heard"]}
                rows={items.map((node) => [
                  node.node,
                  status(node.status),
                  node.predictions,
                  node.missing,
                  clock(node.last_received_at),
                ])}
                empty="No other node reports here. A hub lists those that it follows."
              />
            )}
          </Loaded>
        </Panel>
        <Rejected />
      </div>
    </>
  );
}

function Headline({ readings }: { readings: Metrics[] }): ReactElement | undefined {
  const now = readings.at(-1);
  const within = (share: number): string =>
    `${number(milliseconds(now?.quantile(undefined, "acknowledge_seconds", share) ?? null), 1)} ms`;
  return (
    now && (
      <Figures
        items={[
          ["Stored a second", number(now.sum("events_per_second"))],
          ["Half are acknowledged in", within(0.5)],
          ["99 % are acknowledged in", within(0.99)],
          ["On the way to the disk", `${number(now.sum("queue_depth"))} of ${number(now.sum("queue_capacity"))}`],
          ["Backlog of outputs", number(now.sum("output_backlog"))],
          ["Store", `${number(now.sum("store_bytes") / 1e6, 1)} MB`],
        ]}
      />
    )
  );
}

function Flow({ readings }: { readings: Metrics[] }): ReactElement | undefined {
  const [now, before] = [readings.at(-1), readings.at(-2)];
  const steps = readings.slice(1).map((later, index) => ({ later, earlier: readings[index] as Metrics }));
  const labels = steps.map(({ later }) => clock(later.at));
  const rate = (name: string): number[] => steps.map(({ later, earlier }) => Math.round(later.rate(earlier, name)));
  const latency = (share: number): (number | null)[] =>
    steps.map(({ later, earlier }) => milliseconds(later.quantile(earlier, "acknowledge_seconds", share)));
  const counted = (name: string): [string, number, number | undefined][] =>
    now
      ?.each(name)
      .map(([label, count]) => [words(label), count, before && Math.round(now.rate(before, name, label))]) ?? [];
  return (
    now && (
      <>
        <Chart
          title="Events a second"
          by="Time"
          span={3}
          labels={labels}
          series={[
            { name: "Positions", line: true, colour: "severity-1", values: rate("positions_total") },
            { name: "Incidents stored", line: true, values: rate("events_stored_total") },
          ]}
          empty="Measuring…"
        />
        <Chart
          title="From arrival to the disk, ms"
          by="Time"
          span={3}
          labels={labels}
          series={[
            { name: "99 %", line: true, colour: "severity-3", values: latency(0.99) },
            { name: "Half", line: true, values: latency(0.5) },
          ]}
          empty="Nothing has arrived while this view was open."
        />
        <Panel title="Sources" span={2}>
          <Table
            name="Sources"
            head={["Source", "Received", "A second"]}
            rows={counted("events_received_total")}
            empty="Nothing has arrived."
          />
        </Panel>
        <Panel title="Outputs" span={2}>
          <Table
            name="Outputs"
            head={["Output", "Sent", "Backlog"]}
            rows={now
              .each("output_backlog")
              .map(([output, backlog]) => [words(output), now.sum("published_total", output), backlog])}
          />
        </Panel>
        <Panel title="Dropped" span={2}>
          <Table
            name="Dropped"
            head={["Reason", "In all", "A second"]}
            rows={counted("dropped_total").filter(([, count]) => count > 0)}
            empty="Nothing has been dropped."
          />
        </Panel>
      </>
    )
  );
}

function Rejected(): ReactElement {
  const before = Number(useParams().before) || undefined;
  const page = useGet("/api/rejected", { before: before ?? Number.MAX_SAFE_INTEGER, limit: REJECTED_PAGE }, 5000);
  const oldest = page.data?.items[0]?.seq ?? 0;
  const actions = (
    <>
      {before && (
        <button className="small" onClick={() => change({ before: undefined })}>
          Newest
        </button>
      )}
      {oldest > 1 && (
        <button className="small" onClick={() => change({ before: String(oldest) })}>
          Older
        </button>
      )}
    </>
  );
  return (
    <Panel title="Rejected messages" span={6} actions={actions}>
      <Loaded query={page}>
        {({ items }) => (
          <Table
            name="Rejected messages"
            head={["Time", "Device", "Reason", "Message"]}
            rows={items
              .toReversed()
              .map(({ received_at, device, reason, payload }) => [
                clock(received_at),
                device,
                reason,
                <code>{payload.slice(0, 200)}</code>,
              ])}
            empty="No message has been rejected."
          />
        )}
      </Loaded>
    </Panel>
  );
}
