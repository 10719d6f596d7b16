// The processes that are measured, and what the kernel says of them. All is on loopback, in one scratch folder.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, openSync, readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { availableParallelism, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT, eventually, freePort } from "../tests/clients/harness.js";

/** @typedef {{ url: string, pid: number, startMs: number, stop: (signal?: NodeJS.Signals) => Promise<unknown> }} Service */
/** @typedef {Record<string, string>} Settings */

export const BINARY =
  process.env.RELAY ?? resolve(ROOT, process.env.CARGO_TARGET_DIR ?? "target", "release/authai-relay");
export const SECRETS = {
  AUTH_AI_JWT_SECRET: "5f1c9e0b7a3d48c6e2b94f70a1d86c35e9027bd4f6a813c05e7d92b4a60f38c1",
  AUTH_AI_IDENTITY_SECRET: "c48e21f7906b3ad5187ce04f92a6db3508f17c64ae2d95b03f8a61e7d40c29b5",
};
/** What is measured has one core. The load, the upstream and this script share another. */
export const [MEASURED_CORE, OTHER_CORE] = ["0", "1"];
export const BOTH_CORES = `${MEASURED_CORE},${OTHER_CORE}`;
export const folder = mkdtempSync(join(tmpdir(), "authai-bench-"));
/** @type {Set<import("node:child_process").ChildProcess>} */
const running = new Set();

process.env.PATH += ":/usr/sbin";
process.on("SIGINT", () => process.exit(130));
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
  rmSync(folder, { recursive: true, force: true });
});

/** @param {Record<string, string>} programs Each with the Debian package that has it. */
export function prepare(programs) {
  const missing = Object.entries(programs).filter(([program]) => spawnSync(program, ["--version"]).error);
  if (missing.length > 0) throw new Error(`install these first: ${missing.map(([, name]) => name).join(" ")}`);
  if (availableParallelism() < 2) throw new Error("this needs two cores");
  if (!process.env.RELAY) execFileSync("cargo", ["build", "--release"], { cwd: ROOT, stdio: "inherit" });
  execFileSync("taskset", ["-a", "-pc", OTHER_CORE, String(process.pid)]);
  chmodSync(folder, 0o755);
}

/** @type {(name: string, content: string) => string} */
export const file = (name, content) => (writeFileSync(join(folder, name), content), join(folder, name));

/**
 * A program that ends with this one at the latest.
 * @param {string} program
 * @param {string[]} words
 */
export function child(program, words) {
  const started = spawn(program, words, { stdio: ["ignore", "pipe", "inherit"] });
  running.add(started.on("exit", () => running.delete(started)));
  return started;
}

/**
 * @param {string} core
 * @param {(port: number) => { words: string[], env?: Settings, isSecure?: boolean }} command
 * @returns {Promise<Service>}
 */
async function start(core, command) {
  const port = await freePort();
  const [{ words, env, isSecure }, log, began] = [command(port), join(folder, `${port}.log`), performance.now()];
  const options = { cwd: folder, env: { PATH: process.env.PATH, ...env } };
  const url = `${isSecure ? "https" : "http"}://127.0.0.1:${port}`;
  const child = spawn("taskset", ["-c", core, ...words], {
    ...options,
    stdio: ["ignore", "ignore", openSync(log, "w")],
  });
  running.add(child.on("exit", () => running.delete(child)));
  for (;;) {
    const socket = connect(port, "127.0.0.1");
    const isOpen = await once(socket, "connect").then(Boolean, () => false);
    socket.destroy();
    if (isOpen && (isSecure || (await fetch(`${url}/healthz`)).status)) break;
    if (!running.has(child) || performance.now() - began > 60_000) throw new Error(readFileSync(log, "utf8"));
    await sleep(1);
  }
  /** @param {NodeJS.Signals} [signal] */
  const stop = (signal) => (child.kill(signal), once(child, "exit"));
  return { url, pid: Number(child.pid), startMs: performance.now() - began, stop };
}

/** A certificate for loopback that is its own root. Gives its files, and the lines for nginx. */
export function certificate() {
  const [key, cert] = [join(folder, "tls.key"), join(folder, "tls.pem")];
  const extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE";
  const words = `req -x509 -newkey rsa:2048 -nodes -subj /CN=bench ${extensions}`.split(" ");
  execFileSync("openssl", [...words, "-keyout", key, "-out", cert], { stdio: "pipe" });
  return { key, cert, lines: `ssl_certificate ${cert}; ssl_certificate_key ${key}; ssl_protocols TLSv1.3;` };
}

/**
 * @param {string} core
 * @param {string} server The inside of a `server` block.
 * @param {string} [more] The rest of the `http` block.
 * @param {{ lines: string }} [tls]
 */
export const nginx = (core, server, more = "", tls) =>
  start(core, (port) => {
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
      (kind) => `${kind}_temp_path ${folder};`,
    );
    const config = `daemon off; master_process off; pid ${port}.pid; error_log stderr; events { worker_connections 4096; }
      http { access_log off; keepalive_requests 1000000000; ${temporary.join("")} ${more}
        server { listen 127.0.0.1:${port} ${tls ? `ssl; ${tls.lines}` : ";"} ${server} } }`;
    return { words: ["nginx", "-p", folder, "-c", file(`${port}.conf`, config)], isSecure: Boolean(tls) };
  });

/** @param {string} upstream */
export const plainProxy = (upstream) =>
  nginx(
    MEASURED_CORE,
    `location / { proxy_pass http://up; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_buffers 16 16k; }`,
    `upstream up { server ${new URL(upstream).host}; keepalive 64; keepalive_requests 1000000000; }`,
  );

/**
 * It passes each event on as it comes, and keeps a request's body in memory.
 * @param {string} upstream Which speaks TLS.
 * @param {{ lines: string }} [tls] For the callers.
 */
export const streamingProxy = (upstream, tls) =>
  nginx(
    MEASURED_CORE,
    `location / { proxy_pass https://up; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_buffering off;
       proxy_ssl_protocols TLSv1.3; client_body_buffer_size 64k; }`,
    `upstream up { server ${new URL(upstream).host}; keepalive 128; keepalive_requests 1000000000; }`,
    tls,
  );

/**
 * Another gateway in Rust, as a peer. Gives nothing unless it is installed.
 * @param {string} upstream
 */
export async function smg(upstream) {
  if (spawnSync("smg", ["--help"]).error) return undefined;
  const metricsPort = await freePort();
  const options = `--backend openai --worker-urls ${upstream} --history-backend none --disable-tokenizer-autoload
    --log-level warn --prometheus-host 127.0.0.1 --prometheus-port ${metricsPort} --host 127.0.0.1`.split(/\s+/);
  const started = await start(MEASURED_CORE, (port) => ({ words: ["smg", "launch", ...options, "--port", `${port}`] }));
  await eventually("smg has found the upstream", async () => (await fetch(`${started.url}/readiness`)).ok);
  return started;
}

/**
 * Rate limits are counted, and too high to be met.
 * @param {string} upstream
 * @returns {Settings}
 */
export const settingsFor = (upstream) => ({
  ...SECRETS,
  ...Object.fromEntries(
    ["OPENAI", "XAI", "GITHUB", "OPENAI_API", "ANTHROPIC_API"].flatMap((id) =>
      ["AUTH", "API"].map((kind) => [`AUTH_AI_${id}_${kind}_URL`, `${upstream}/v1`]),
    ),
  ),
  AUTH_AI_XAI_ROUTE: "api",
  AUTH_AI_RATE_LIMIT_USER: "1000000000",
  AUTH_AI_METRICS_ADDR: "127.0.0.1:0",
  AUTH_AI_LOG: "warn",
});

/** @type {(settings: Settings, cores?: string) => Promise<Service>} */
export const relay = (settings, cores = MEASURED_CORE) =>
  start(cores, (port) => ({
    words: [BINARY],
    env: { ...settings, AUTH_AI_PORT: String(port) },
    isSecure: "AUTH_AI_TLS_CERT" in settings,
  }));

/**
 * It starts on two cores, and so with two threads. Then both are moved to one core.
 * @param {Settings} settings
 */
export async function threadedRelay(settings) {
  const started = await relay(settings, BOTH_CORES);
  execFileSync("taskset", ["-a", "-pc", MEASURED_CORE, String(started.pid)]);
  return started;
}

/** @type {(database: string, ...words: string[]) => string} */
export const cli = (database, ...words) =>
  execFileSync(BINARY, words, { cwd: folder, env: { ...SECRETS, AUTH_AI_DB_URL: database }, stdio: "pipe" })
    .toString()
    .trim();

/**
 * Of all threads, in microseconds.
 * @param {Service} service
 */
export function cpu({ pid }) {
  const ticks = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13);
  const [user, system] = ticks.map((count) => Number(count) * 10_000);
  return { user, system, all: user + system };
}

/** The clock ticks of all cores so far, and those that a hypervisor gave to other machines. */
export function ticks() {
  const counts = readFileSync("/proc/stat", "utf8").split(/\s+/).slice(1, 9).map(Number);
  return { all: counts.reduce((sum, count) => sum + count), stolen: counts[7] };
}

/**
 * Resident memory in KiB: now, or at its peak.
 * @param {Service} service
 * @param {"VmRSS" | "VmHWM"} [field]
 */
export const memory = ({ pid }, field = "VmRSS") =>
  Number(readFileSync(`/proc/${pid}/status`, "utf8").match(`${field}:\\s+(\\d+)`)?.[1]);

/** @param {Service} service */
export const descriptors = ({ pid }) => readdirSync(`/proc/${pid}/fd`).length;

/** @type {(values: number[], share: number) => number} */
export const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * values.length)];

/** @param {number[]} values */
export const median = (values) => quantile(values, 0.5);

/** @type {(what: string, figures: string) => void} */
export const report = (what, figures) => console.log(`${what.padEnd(44)} ${figures}`);
