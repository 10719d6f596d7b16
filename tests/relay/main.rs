//! The relay, tested as its users meet it. Each test has its own relay, database and simulated providers,
//! all on loopback, and is named for the promise that it checks.

#![allow(clippy::unwrap_used, reason = "in a test's helper, a panic is the report")]

#[path = "../simulators/mod.rs"]
mod simulators;
mod support;

mod accounts;
mod admin_api;
mod agents;
mod api_keys;
mod audit;
mod auto;
mod blocks;
mod bound_sessions;
mod bulk;
mod cache_marks;
mod chatgpt;
mod cli;
mod commands;
mod connections;
mod copilot;
mod devices;
mod doctor;
mod drift;
mod edge;
mod endpoints;
mod errors;
mod failover;
mod faults;
mod fidelity;
mod ghe;
mod greed;
mod limits;
mod lost_replies;
mod memory;
mod messages;
mod metrics;
mod migration;
mod model_calls;
mod models;
mod more_providers;
mod operators;
mod pages;
mod passwords;
mod pool;
mod postgres;
mod projects;
mod quota;
mod redis;
mod refresh;
mod release;
mod reload;
mod repairs;
mod replay;
mod request_rules;
mod response_objects;
mod roles;
mod rotation;
mod row_security;
mod sandbox;
mod secrecy;
mod serving;
mod short_tokens;
mod sign_in;
mod sign_in_shares;
mod signatures;
mod store;
mod streams;
mod stuck_log;
mod tenants;
mod tls;
mod typed_input;
mod usage;
mod warnings;
