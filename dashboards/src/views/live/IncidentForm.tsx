import { useMutation } from "@tanstack/react-query";
import type { FormEvent, ReactElement } from "react";
import { type Prediction, useGet } from "../../api/client";
import { INVOLVED, words } from "../../format";
import { Input } from "../../parts/controls";
import { Failure, Loaded, Panel } from "../../parts/Panel";
import { change, useParams } from "../../url";
import { type Incident, save } from "./incidents";

const CLOSED = { editing: undefined, latitude: undefined, longitude: undefined };
const DIRECTIONS = ["North", "East", "South", "West"];

/** The position of the report that is being written: where the map was clicked, or else the incident's. */
export function useDraftPlace(old: Incident | undefined): { latitude: number; longitude: number } | undefined {
  const params = useParams();
  const [latitude, longitude] = [Number(params.latitude ?? old?.latitude), Number(params.longitude ?? old?.longitude)];
  const isOnEarth = Math.abs(latitude) <= 90 && Math.abs(longitude) <= 180;
  return params.editing && isOnEarth ? { latitude, longitude } : undefined;
}

/** Adds an accident, or corrects an `old` one. */
export function IncidentForm({ old }: { old: Incident | undefined }): ReactElement {
  const cancel = (
    <button className="small" onClick={() => change(CLOSED)}>
      Cancel
    </button>
  );
  return (
    <Panel title={old ? "Correct the accident" : "Add an accident"} span={2} actions={cancel}>
      {old ? <Correction old={old} /> : <Fields />}
    </Panel>
  );
}

function Correction({ old }: { old: Incident }): ReactElement {
  const page = useGet("/api/predictions", { after: (old.reports[0]?.seq ?? 1) - 1, limit: 1 });
  return (
    <Loaded query={page}>
      {({ items: [first] }) => <Fields old={old} known={(first as Prediction | undefined)?.event} />}
    </Loaded>
  );
}

function Fields({ old, known }: { old?: Incident; known?: Prediction["event"] }): ReactElement {
  const place = useDraftPlace(old);
  const { mutate, error, isPending } = useMutation({
    mutationFn: (form: FormData) => {
      if (!place) throw new Error("click the map, or type the position");
      const text = (name: string): string | undefined => String(form.get(name)).trim() || undefined;
      // A box without a tick means "not known", unless the report has said more.
      const involved = INVOLVED.map((name) => [
        name,
        form.has(name) || (known?.[name] === undefined ? undefined : false),
      ]);
      const heading = text("heading") === undefined ? undefined : Number(text("heading"));
      return save(
        { ...place, street: text("street"), city: text("city"), heading, ...(Object.fromEntries(involved) as object) },
        old,
      );
    },
    onSuccess: (incident) => change({ ...CLOSED, incident }),
  });
  // Not an action, which would empty the form after a failure too.
  const submit = (event: FormEvent<HTMLFormElement>): void => {
    event.preventDefault();
    mutate(new FormData(event.currentTarget));
  };
  const headings = new Set([0, 90, 180, 270, ...(known?.heading === undefined ? [] : [known.heading])]);
  return (
    <form onSubmit={submit}>
      <p className="note">Click the map where it is{old && ", if it is somewhere else"}.</p>
      <div className="controls">
        <Input label="Latitude" name="latitude" type="number" step="any" placeholder={old?.latitude.toFixed(5)} />
        <Input label="Longitude" name="longitude" type="number" step="any" placeholder={old?.longitude.toFixed(5)} />
        <label>
          Road <input name="street" defaultValue={old?.street} placeholder="I-70 W" />
        </label>
        <label>
          Town <input name="city" defaultValue={old?.city} />
        </label>
        <label>
          Traffic going
          <select name="heading" defaultValue={known?.heading}>
            <option value="">Not known</option>
            {[...headings].map((heading) => (
              <option key={heading} value={heading}>
                {DIRECTIONS[heading / 90] ?? `${heading}°`}
              </option>
            ))}
          </select>
        </label>
      </div>
      <fieldset>
        <legend>Involved</legend>
        {INVOLVED.map((name) => (
          <label key={name}>
            <input type="checkbox" name={name} defaultChecked={known?.[name]} /> {words(name)}
          </label>
        ))}
      </fieldset>
      <button disabled={isPending}>Save</button> <Failure of={error} />
    </form>
  );
}
