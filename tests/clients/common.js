// What the JavaScript clients' tests share. run.js starts the relay and passes the sessions in.
import assert from "node:assert/strict";
import { z } from "zod";

export const TARGETS = JSON.parse(process.env.TARGETS);
export const SANDBOX = JSON.parse(process.env.SANDBOX);
assert.ok(TARGETS.length >= 9);

export const HELLO = [{ role: "user", content: "é雪🙂 hello" }];
export const ECHO = "You said: é雪🙂 hello";
export const WEATHER = { Paris: "sun", Rome: "rain" };
export const RESULTS = "Results: sun, rain";
export const REPORT = { city: "Paris", degrees: 21 };
export const City = z.object({ city: z.string() });
export const Report = z.object({ city: z.string(), degrees: z.number() });
