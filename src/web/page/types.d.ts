// What the daemon sends: see `status.rs`, `web/data.rs`, `sql/console.rs` and `explore`.

interface Progress {
  rows: number;
  estimated_rows: number;
}

interface Problem {
  cause: string;
  remedy: string | null;
}

interface Table {
  table: string;
  state: "in_sync" | "unread" | "held" | "incomplete";
  in_sync_as_of: string | null;
  cause: string | null;
  remedy: string | null;
  progress: Progress | null;
  changes: number;
  waiting_references: number;
  filtered_references: number;
}

interface Status {
  name: string;
  source: string;
  phase: "connecting" | "standby" | "preparing" | "reading" | "following";
  lag_seconds: number | null;
  in_sync_lag_seconds: number | null;
  lag_bytes: number | null;
  in_sync_as_of: string | null;
  rows_per_second: number;
  progress: Progress | null;
  slot: { invalidated: boolean; retained_bytes: number | null; safe_bytes: number | null } | null;
  problems: Problem[];
  last_error: (Problem & { seconds_ago: number }) | null;
  tables: Table[];
  partitions?: { lag_records: number }[];
}

interface Live {
  status: Status;
  lag_limit: number;
  samples: [age: number, lag: number | null, rate: number][];
  /** Changes when the model does. */
  model: number;
  console: boolean;
}

interface ModelNode {
  table: string;
  label: string;
}

interface ModelEdge {
  table: string;
  from: string;
  type: string;
  to: string;
  join: boolean;
}

interface Model {
  /** Parents first. */
  nodes: ModelNode[];
  edges: ModelEdge[];
}

interface Answer {
  rows: (string | null)[][];
  /** The indexes of the rows that the other side lacks. */
  only: number[];
  is_cut: boolean;
  seconds: number;
}

interface Answers {
  columns: { name: string; is_number: boolean }[];
  graph: Answer;
  /** Only SQL has this and the rest. */
  source?: Answer;
  /** Null if the answers cannot be compared. */
  agree?: boolean | null;
  verdict?: string;
  tolerances?: string[];
}

interface PictureNode {
  id: number;
  label: string;
  caption: string;
  /** Lower for a parent than for its children. */
  rank: number;
}

interface Picture {
  nodes: PictureNode[];
  relationships: [from: number, type: string, to: number][];
  is_cut: boolean;
}

interface Neighbours {
  type: string;
  is_outgoing: boolean;
  count: number;
}

/** As far as the console's statement got. */
interface Outcome {
  error?: Problem;
  at?: [line: number, column: number] | null;
  cypher?: string;
  notes?: string[];
  is_change?: boolean;
  answers?: Answers;
  picture?: Picture | null;
  node?: PictureNode & { labels: string[]; properties: [name: string, value: string][]; neighbours: Neighbours[] };
  /** Where the next page of neighbours begins, if there is one. */
  next?: number | null;
}

type Tone = "good" | "busy" | "bad" | "";
