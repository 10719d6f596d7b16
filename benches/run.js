// The benchmark. Usage: .ci/with-postgres node benches/run.js [PART...]. The method is in docs/performance.md.
import { againstNginx, manyRecords, onPostgres, overTls } from "./cpu.js";
import { latency, refusals } from "./latency.js";
import { largeRequests, slowStreams } from "./memory.js";
import { prepare } from "./rig.js";
import { signIns } from "./sign_ins.js";
import { soak } from "./soak.js";

const PARTS = new Map(
  Object.entries({
    cpu: againstNginx,
    tls: overTls,
    records: manyRecords,
    postgres: onPostgres,
    "sign-ins": signIns,
    latency,
    refusals,
    streams: slowStreams,
    large: largeRequests,
    soak,
  }),
);

const chosen = process.argv.length > 2 ? process.argv.slice(2) : [...PARTS.keys()];
if (!chosen.every((name) => PARTS.has(name))) throw new Error(`the parts are ${[...PARTS.keys()].join(", ")}`);
if (chosen.some((name) => ["postgres", "sign-ins", "refusals"].includes(name)) && !process.env.TEST_POSTGRES_URL)
  throw new Error("run this through .ci/with-postgres, or name parts other than postgres, sign-ins and refusals");
prepare({ nginx: "nginx-light", wrk: "wrk", sqlite3: "sqlite3", openssl: "openssl", taskset: "util-linux" });
for (const name of chosen) await PARTS.get(name)?.();
process.exit();
