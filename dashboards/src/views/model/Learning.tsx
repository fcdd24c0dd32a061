import { useMutation } from "@tanstack/react-query";
import type { ReactElement } from "react";
import { api, queries, type Schemas, useGet } from "../../api/client";
import { clock, number, rounded } from "../../format";
import { Chart } from "../../parts/Chart";
import { Empty, Facts, Failure, Loaded, Panel, Simulated } from "../../parts/Panel";

type Learner = Schemas["LearnerReport"];

/** What the node has learnt on one scale. Until a real outcome has come, it shows the simulated ones. */
export function Learning({ scale, simulated }: { scale: Learner["scale"]; simulated: boolean }): ReactElement {
  return (
    <Loaded query={useGet("/api/learning", undefined, 2000)}>
      {({ enabled, learners }) => {
        const own = learners.filter((one) => one.scale === scale);
        const learner = own.find((one) => one.simulated === simulated) ?? own.find((one) => one.simulated);
        return learner ? (
          <Progress learner={learner} />
        ) : (
          <Panel title="Learning" span={6}>
            <Empty>
              {enabled ? (
                "The node will adapt once outcomes arrive."
              ) : (
                <>
                  To adapt the predictions to this node's outcomes, start it with <code>--learn</code>.
                </>
              )}
            </Empty>
          </Panel>
        );
      }}
    </Loaded>
  );
}

function Progress({ learner }: { learner: Learner }): ReactElement {
  const { losses, outcomes, not_believed, devices_not_believed, in_use, simulated } = learner;
  const line = (name: string, colour: string, key: "plain" | "published") => ({
    name,
    colour,
    line: true,
    values: losses.map((point) => rounded(point[key], 3)),
  });
  return (
    <>
      <Chart
        title={simulated ? "Log loss over time, on simulated outcomes" : "Log loss over time"}
        by="Time"
        span={4}
        labels={losses.map(({ at }) => clock(at))}
        series={[line("The bundle alone", "severity-3", "plain"), line("With learning", "accent", "published")]}
        note={`Lower is better. A point is the mean of up to ${number(losses[0]?.outcomes)} outcomes.`}
        empty="No outcome has been believed yet."
      />
      <Panel title="Learning" span={2} actions={<Reset />}>
        <Simulated when={simulated} />
        <Facts
          items={[
            ["Published now", in_use ? "The adapted scores" : "The bundle's own scores, which have lately been better"],
            ["Outcomes", number(outcomes)],
            ["Not believed", number(not_believed)],
            ["Devices not believed", devices_not_believed.join(", ") || "None"],
          ]}
        />
      </Panel>
    </>
  );
}

function Reset(): ReactElement {
  const { mutate, error, isPending } = useMutation({
    mutationFn: () => api.POST("/api/learning/reset"),
    onSuccess: () => queries.invalidateQueries({ queryKey: ["/api/learning"] }),
  });
  return (
    <>
      <Failure of={error} />
      <button
        className="small"
        disabled={isPending}
        onClick={() => confirm("Forget all that this node has learnt, for delay and for injury?") && mutate()}
      >
        Reset
      </button>
    </>
  );
}
