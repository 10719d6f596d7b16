//! The operators' routes. Who may call each is read from the tables that decide it.

use serde_json::{Value, json};

use super::Operation;
use super::schema::{between, flag, list, named, number, one_of, open, or_null, shape, text};
use crate::routes::api::{Access, InProject, Open, Own, ROUTES, Whole};

pub(super) fn operations() -> Vec<(String, Operation)> {
    let described = ROUTES.iter().map(|route| {
        let (mut operation, who) = match route.access {
            Access::Anyone(handler) => (anyone(handler), "Anyone.".into()),
            Access::Operator(handler) => (own(handler).secured(&[&["operatorToken"]]), "Any operator.".into()),
            Access::Superadmin(handler) => (whole(handler).secured(&[&["operatorToken"]]), "A superadmin.".into()),
            Access::Project(permission, handler) => match permission.needs() {
                (role, None) => {
                    (in_project(handler).secured(&[&["operatorToken"]]), format!("The role {role} or above."))
                }
                (role, Some(scope)) => {
                    let who = format!("The role {role} or above, or a key with the scope {}.", scope.name());
                    (in_project(handler).secured(&[&["operatorToken"], &["apiKey"]]), who)
                }
            },
        };
        operation.0["description"] = json!(who);
        (
            format!("{} {}", route.method, route.name),
            operation.fails(&[400, 403, 404, 413, 415, 429, 503]).gives(409, named("Conflict")),
        )
    });
    described.collect()
}

fn anyone(handler: Open) -> Operation {
    let new = |summary| Operation::new("Operators", summary);
    let logs_in =
        |summary, body| new(summary).takes(open(body)).gives(200, named("Tokens")).gives(401, named("Unauthorized"));
    match handler {
        Open::Methods => new("Tells whether there is single sign-on").gives(200, shape! {"sso": flag()}),
        Open::Invitation => new("Tells what an invitation offers")
            .takes(open(shape! {"token": text()}))
            .gives(200, named("OpenedInvitation")),
        Open::Accept => logs_in(
            "Accepts an invitation, with a new password or the account's own",
            shape! {"token": text(), "password": text(), "name?": or_null(text())},
        ),
        Open::Login => logs_in("Logs in", shape! {"email": text(), "password": text()}),
        Open::Refresh => logs_in("Replaces both tokens", shape! {"refreshToken": text()}),
        Open::Sso => new("Sends a browser to the OpenID Connect provider").gives_nothing(303),
        Open::SsoCallback => new("Takes it back").query("code", text()).query("state", text()).gives_nothing(303),
    }
}

fn own(handler: Own) -> Operation {
    let new = |summary| Operation::new("Operators", summary);
    match handler {
        Own::Me => new("Tells who is logged in").gives(200, named("Operator")),
        Own::Join => done(new("Accepts an invitation while logged in").takes(open(shape! {"token": text()}))),
        Own::Logout => done(new("Ends this session")),
        Own::Logins => paged(new("Lists the operator's own sessions"), "OperatorSession"),
        Own::EndLogins => done(new("Ends one of them, or all the others")),
        Own::Notices => new("Lists the client versions that providers refuse")
            .gives(200, shape! {"data": list(named("Notice")), "nextCursor": or_null(text())}),
        Own::Projects => paged(Operation::new("Projects", "Lists the operator's projects"), "Project"),
    }
}

fn whole(handler: Whole) -> Operation {
    match handler {
        Whole::CreateProject => {
            let mut settings = settings();
            (settings["required"], settings["properties"]["name"]) = (json!(["name"]), name());
            Operation::new("Projects", "Makes a project").takes(settings).gives(201, named("Project"))
        }
        Whole::Audit => audit("Lists the whole relay's audit events, newest first"),
    }
}

fn in_project(handler: InProject) -> Operation {
    let new = |summary| Operation::new("Projects", summary);
    let confirmed = |summary| {
        done(new(summary).query("confirm", json!({"type": "string", "description": "The project's name. Without it, a 409 shows what would be affected."})))
    };
    let key = shape! {
        "name": name(), "expiresAt?": or_null(json!({"type": ["integer", "string"], "description": "Unix milliseconds, or RFC 3339."})),
        "scopes?": or_null(list(named("Scope"))), "rateLimit?": or_null(number()), "cidrs?": or_null(list(text())),
    };
    let invite = shape! {"email": json!({"type": "string", "examples": ["new@example.com"]}), "role": named("Role"), "expiresInSeconds?": or_null(between(1, 604_800))};
    match handler {
        InProject::Get => new("Gives the project").gives(200, named("Project")),
        InProject::Update => new("Changes the settings that are given").takes(settings()).gives(200, named("Project")),
        InProject::Delete => confirmed("Deletes the project"),
        InProject::Keys => paged(new("Lists the API keys, masked"), "ApiKey"),
        InProject::CreateKey => {
            new("Makes an API key, and shows it this once").takes(key).gives(201, named("NewApiKey"))
        }
        InProject::RevokeKey => done(new("Ends an API key")),
        InProject::RotateKey => new("Replaces an API key")
            .takes(shape! {"overlapSeconds?": or_null(between(0, 31_536_000))})
            .gives(201, named("NewApiKey")),
        InProject::Members => paged(new("Lists the members"), "Member"),
        InProject::Invite => new("Invites a member").takes(invite).gives(201, named("NewInvitation")),
        InProject::SetRole => {
            new("Changes a member's role").takes(shape! {"role": named("Role")}).gives(200, named("Member"))
        }
        InProject::Remove => done(new("Removes a member")),
        InProject::Invitations => paged(new("Lists the open invitations"), "Invitation"),
        InProject::Withdraw => done(new("Withdraws an invitation")),
        InProject::Sessions => {
            paged(new("Lists end users' sessions, newest first").query("userId", text()), "UserSession")
        }
        InProject::RevokeSession => done(new("Ends one session")),
        InProject::RevokeUser => done(new("Ends one user's sessions")),
        InProject::RevokeAll => confirmed("Ends every user's sessions"),
        InProject::Usage => {
            paged(dated(new("Lists usage by day, key and model, for the last 30 days by default")), "Usage")
        }
        InProject::Audit => audit("Lists the audit events, newest first"),
    }
}

fn name() -> Value {
    json!({"type": "string", "minLength": 1})
}

fn settings() -> Value {
    let names = || or_null(list(text()));
    shape! {
        "name?": or_null(name()), "origins?": names(), "providers?": names(), "models?": names(),
        "rateLimit?": or_null(number()), "requireApiKey?": or_null(flag()), "suspended?": or_null(flag()),
    }
}

fn audit(summary: &str) -> Operation {
    let filtered = Operation::new("Projects", summary).query("action", text()).query("actor", text());
    paged(dated(filtered.query("outcome", one_of(&["success", "failure", "denied"]))), "AuditEvent")
}

fn dated(operation: Operation) -> Operation {
    let time = json!({"type": "string", "description": "A day, an RFC 3339 time, or Unix milliseconds."});
    operation.query("since", time.clone()).query("until", time)
}

fn paged(operation: Operation, item: &str) -> Operation {
    let page = shape! {"data": list(named(item)), "nextCursor": or_null(text())};
    operation.query("limit", between(1, 1000)).query("cursor", text()).gives(200, page)
}

fn done(operation: Operation) -> Operation {
    operation.gives(200, named("Success"))
}
