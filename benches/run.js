// The benchmark. Usage: .ci/with-postgres node benches/run.js [PART...]. The method is in docs/performance.md.
import { againstNginx, againstPeer, manyRecords, onPostgres, overTls } from "./cpu.js";
import { kills } from "./kills.js";
import { latency, refusals } from "./latency.js";
import { largeRequests, slowStreams } from "./memory.js";
import { eachPair, realCall } from "./real.js";
import { prepare } from "./rig.js";
import { signIns } from "./sign_ins.js";
import { soak } from "./soak.js";

const PARTS = new Map(
  Object.entries({
    real: realCall,
    pairs: eachPair,
    cpu: againstNginx,
    peer: againstPeer,
    tls: overTls,
    records: manyRecords,
    postgres: onPostgres,
    "sign-ins": signIns,
    latency,
    refusals,
    streams: slowStreams,
    large: largeRequests,
    soak,
    kills,
  }),
);

const chosen = process.argv.length > 2 ? process.argv.slice(2) : [...PARTS.keys()];
if (!chosen.every((name) => PARTS.has(name))) throw new Error(`the parts are ${[...PARTS.keys()].join(", ")}`);
const ON_POSTGRES = ["postgres", "sign-ins", "refusals", "kills"];
if (chosen.some((name) => ON_POSTGRES.includes(name)) && !process.env.TEST_POSTGRES_URL)
  throw new Error(`run this through .ci/with-postgres, or name parts other than ${ON_POSTGRES.join(", ")}`);
prepare({ nginx: "nginx-light", wrk: "wrk", sqlite3: "sqlite3", openssl: "openssl", taskset: "util-linux" });
for (const name of chosen) await PARTS.get(name)?.();
process.exit();
