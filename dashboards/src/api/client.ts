import { keepPreviousData, QueryClient, useQuery, type UseQueryResult } from "@tanstack/react-query";
import createClient, { type MethodResponse } from "openapi-fetch";
import { Cell } from "../cell";
import type { components, paths } from "./schema";

export type Schemas = components["schemas"];
/** A node without a bundle for delay leaves these out. */
type OfDelay = "predicted_severity" | "severity_label" | "probabilities" | "model";
export type Prediction = Omit<Schemas["Prediction"], OfDelay> & Partial<Pick<Schemas["Prediction"], OfDelay>>;

/** It is kept only for as long as the tab. */
export const token = new Cell(sessionStorage.getItem("token") ?? "");
export const needsToken = new Cell(false);

export const queries = new QueryClient({
  // A node is often reached without any internet, which must not count as offline.
  defaultOptions: {
    queries: { retry: false, networkMode: "always", gcTime: 30_000, refetchOnWindowFocus: false },
    mutations: { networkMode: "always" },
  },
});

export function logIn(given: string): void {
  sessionStorage.setItem("token", given);
  token.set(given);
  needsToken.set(false);
  void queries.resetQueries();
}

export const api = createClient<paths>();
api.use({
  onRequest({ request }) {
    if (token.get()) request.headers.set("Authorization", `Bearer ${token.get()}`);
  },
  async onResponse({ response, schemaPath }) {
    if (response.status === 401) needsToken.set(true);
    // A failing node still says what is wrong with it.
    if (schemaPath === "/api/health" && response.status === 503) return new Response(response.body);
    if (response.ok) return response;
    const refusal = (await response.json().catch(() => null)) as Schemas["Error"] | null;
    throw new Error(refusal?.error ?? `the node answered ${response.status}`);
  },
  onError: () => new Error("the node does not answer"),
});

/** Every failure has been thrown by now. */
export async function body<T>(answer: Promise<{ data?: T }>): Promise<T> {
  return (await answer).data as T;
}

type Readable = { [Path in keyof paths]: paths[Path] extends { get: object } ? Path : never }[keyof paths];
export type Answer<Path extends Readable> = MethodResponse<typeof api, "get", Path>;
export type Query<Path extends Readable> = NonNullable<paths[Path]["get"]["parameters"]["query"]>;

export function get<Path extends Readable>(
  path: Path,
  query: Query<Path> | undefined,
  signal: AbortSignal,
): Promise<Answer<Path>> {
  // The client's own types cannot follow a path that is generic.
  return body(api.GET(path, { params: { query }, signal } as never)) as Promise<Answer<Path>>;
}

const RETRY_MS = 5000;
const SHORTEST_WAIT_MS = 5000;

/** Asks again `every` so many milliseconds, and after a failure in any case. */
export function useGet<Path extends Readable>(
  path: Path,
  query?: Query<Path>,
  every?: number,
): UseQueryResult<Answer<Path>> {
  return useQuery<Answer<Path>>({
    queryKey: [path, query],
    // A link that has gone silent must show as down.
    queryFn: ({ signal }) =>
      get(
        path,
        query,
        every ? AbortSignal.any([signal, AbortSignal.timeout(Math.max(2 * every, SHORTEST_WAIT_MS))]) : signal,
      ),
    refetchInterval: ({ state }) => every ?? (state.status === "error" && RETRY_MS),
    placeholderData: keepPreviousData,
  });
}
