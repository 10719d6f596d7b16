//! Every route: its method, its path, who may call it, and its handler. The handler's types tell the rest.

use super::access::{
    Anyone, AsSuperadmin, Browser, Console, Github, Internal, NewSignIn, Operator, Project, ProjectOrSelf, Superadmin,
    User,
};
use super::api::{
    approvals, blocks, github, internal, keys, logins, members, notices, projects, records, sso, warnings, webhooks,
};
use super::router::{Route, route, routes};
use super::v1::PROVIDER_FAILURES;
use super::{auth, models, openapi, pages, v1};
use crate::control::Permitted;
use crate::control::RouteClass::{self, Backend, SignOut, Whoami};
use crate::control::roles::Permission::*;

pub static ROUTES: &[Route] = routes! {
    "Models" {
        POST "/v1/chat/completions", User(Backend), v1::chat, "OpenAI's Chat Completions";
        POST "/v1/responses", User(Backend), v1::responses, "OpenAI's Responses";
        POST "/v1/messages", User(Backend), v1::messages, "Anthropic's Messages";
        POST "/v1/embeddings", User(Backend), v1::embeddings, "OpenAI's Embeddings";
        POST "/v1/images/generations", User(Backend), v1::images, "OpenAI's Images";
        POST "/v1/messages/count_tokens", User(Backend), v1::count_tokens, "Has the provider count a request's tokens";
        POST "/v1/responses/compact", User(Backend), v1::compact, "Has the provider compact a conversation";
        POST "/v1/responses/{id}/cancel", User(Backend), v1::cancel_response, "Cancels a response in the background";
        GET "/v1/responses/{id}", User(Backend), v1::get_response, "Gives a response that the provider keeps";
        DELETE "/v1/responses/{id}", User(Backend), v1::delete_response, "Deletes it";
        GET "/v1/models", User(Backend), models::list, "Lists the account's models", fails PROVIDER_FAILURES;
        GET "/v1/models/{id}", User(Backend), models::get, "Gives one model", fails PROVIDER_FAILURES;
    }
    "Sign-in" {
        GET "/auth/whoami", User(Whoami), auth::whoami, "Tells who the user is";
        GET "/auth/quota", User(RouteClass::Quota), auth::quota, "Tells what is left of the user's plan", fails [502];
        POST "/auth/token", User(RouteClass::Browser), auth::token, "Makes a short token";
        POST "/auth/revoke", User(SignOut), auth::revoke, "Signs this device out";
        GET "/auth/sessions", User(RouteClass::Browser), auth::devices, "Lists the user's devices";
        DELETE "/auth/sessions", User(SignOut), auth::revoke_other_devices, "Signs the other devices out";
        DELETE "/auth/sessions/{id}", User(SignOut), auth::revoke_device, "Signs one device out", fails [404];
        GET "/auth/providers", Browser, auth::providers, "Lists the providers";
        POST "/auth/start", NewSignIn, auth::start, "Starts a device-code sign-in";
        POST "/auth/key", NewSignIn, auth::key, "Signs in with the user's own API key";
        GET "/auth/poll/{sessionId}", Browser, auth::poll, "Tells how a sign-in stands", fails [404];
    }
    "Health" {
        GET "/", Anyone, pages::root, "Names the service";
        GET "/healthz", Anyone, pages::health, "Whether the process is alive";
        GET "/readyz", Anyone, pages::readiness, "Whether it can serve", fails [503];
    }
    "Pages" {
        GET "/widget.js", Anyone, pages::widget, "The sign-in component";
        GET "/widget.d.ts", Anyone, pages::widget_types, "Its type declarations";
        GET "/try", Anyone, pages::playground, "The playground", fails [404];
        GET "/console", Anyone, pages::console, "The operators' console";
        GET "/openapi.json", Anyone, openapi::serve, "This description";
        GET "/assets/{name}", Anyone, pages::asset, "A file of those pages", fails [404];
        GET "/sandbox/approve", Anyone, pages::approval_form, "The sandbox's approval page", fails [404];
        POST "/sandbox/approve", Anyone, pages::approve, "Approves or denies a sandbox sign-in", fails [404];
    }
    "Internal" {
        POST "/api/internal/validate-key", Internal, internal::validate_key, "Checks an API key by its SHA-256";
    }
    "Operators" {
        GET "/api/auth/methods", Console, logins::methods, "Tells how operators can log in";
        POST "/api/auth/invitation", Console, logins::invitation, "Tells what an invitation offers";
        POST "/api/auth/accept", Console, logins::accept, "Accepts an invitation, with a password", fails [401];
        POST "/api/auth/login", Console, logins::login, "Logs in", fails [401];
        POST "/api/auth/forgot", Console, logins::forgot_password, "Mails a reset, if the address has an account";
        POST "/api/auth/refresh", Console, logins::refresh, "Replaces both tokens", fails [401];
        GET "/api/auth/sso", Console, sso::start, "Sends a browser to the OpenID Connect provider";
        GET "/api/auth/sso/callback", Console, sso::finish, "Takes it back";
        GET "/api/auth/github", Console, sso::start, "Sends a browser to GitHub";
        GET "/api/auth/github/callback", Console, sso::finish, "Takes it back";
        GET "/api/auth/me", Operator, logins::me, "Tells who is logged in";
        POST "/api/auth/join", Operator, logins::join, "Accepts an invitation while logged in";
        POST "/api/auth/password", Operator, logins::change_password, "Changes the password, and ends the other sessions";
        POST "/api/auth/logout", Operator, logins::logout, "Ends this session";
        GET "/api/auth/sessions", Operator, logins::list, "Lists the operator's own sessions";
        DELETE "/api/auth/sessions", Operator, logins::end, "Ends all the others";
        DELETE "/api/auth/sessions/{id}", Operator, logins::end, "Ends one of them";
        GET "/api/notices", Operator, notices, "Lists the client versions that providers refuse";
        GET "/api/warnings", Superadmin, warnings, "Lists what looks unsafe or mistaken in the set-up";
    }
    "Projects" {
        GET "/api/projects", Operator, projects::list, "Lists the operator's projects";
        POST "/api/projects", Superadmin, projects::create, "Makes a project, which needs a name";
        GET "/api/audit", Superadmin, records::relay_audit, "Lists all audit events, newest first";
        GET "/api/projects/{projectId}", Project(See), projects::get, "Gives the project";
        PATCH "/api/projects/{projectId}", Project(ChangeSettings), projects::update, "Changes the given settings";
        DELETE "/api/projects/{projectId}", Project(DeleteProject), projects::delete, "Deletes the project";
        GET "/api/deleted-projects", Operator, projects::deleted, "Lists the projects that the operator can restore";
        POST "/api/deleted-projects/{id}/restore", Operator, projects::restore, "Restores one";
        GET "/api/projects/{projectId}/approvals", Project(SeeSessions), approvals::list, "Lists what waits for approval";
        POST "/api/projects/{projectId}/approvals/{id}/approve", Project(SeeSessions), approvals::approve, "Does it, if the caller has the right to", fails [502];
        DELETE "/api/projects/{projectId}/approvals/{id}", Project(SeeSessions), approvals::reject, "Rejects or withdraws it";
        GET "/api/projects/{projectId}/api-keys", Project(See), keys::list, "Lists the API keys, masked";
        POST "/api/projects/{projectId}/api-keys", Project(ChangeKeys), keys::create, "Makes an API key, shown once";
        DELETE "/api/projects/{projectId}/api-keys/{keyId}", Project(ChangeKeys), keys::revoke, "Ends an API key";
        POST "/api/projects/{projectId}/api-keys/{keyId}/rotate", Project(ChangeKeys), keys::rotate, "Replaces an API key";
        POST "/api/projects/{projectId}/api-keys/{keyId}/pause", Project(ChangeKeys), keys::pause, "Refuses an API key for now";
        POST "/api/projects/{projectId}/api-keys/{keyId}/resume", Project(ChangeKeys), keys::resume, "Takes it again";
        GET "/api/projects/{projectId}/members", Project(See), members::list, "Lists the members";
        POST "/api/projects/{projectId}/members", Project(ManageMembers), members::invite, "Invites a member", fails [502];
        PATCH "/api/projects/{projectId}/members/{memberId}", Project(ManageMembers), members::set_role, "Changes a role";
        DELETE "/api/projects/{projectId}/members/{memberId}", ProjectOrSelf(ManageMembers), members::remove, "Removes a member";
        GET "/api/projects/{projectId}/invitations", Project(ManageMembers), members::invitations, "Lists open invitations";
        DELETE "/api/projects/{projectId}/invitations/{id}", Project(ManageMembers), members::withdraw, "Withdraws one";
        GET "/api/projects/{projectId}/sessions", Project(SeeSessions), records::sessions, "Lists sessions, newest first";
        DELETE "/api/projects/{projectId}/sessions", Project(RevokeSessions), records::revoke_all, "Ends every session";
        DELETE "/api/projects/{projectId}/sessions/{id}", Project(RevokeSessions), records::revoke_session, "Ends one session";
        DELETE "/api/projects/{projectId}/users/{userId}/sessions", Project(RevokeSessions), records::revoke_user, "Ends one user's sessions";
        GET "/api/projects/{projectId}/blocks", Project(SeeSessions), blocks::list, "Lists the blocked users";
        POST "/api/projects/{projectId}/blocks", Project(RevokeSessions), blocks::create, "Blocks a user";
        DELETE "/api/projects/{projectId}/blocks/{id}", Project(RevokeSessions), blocks::remove, "Lifts a block, by its id or its user's";
        GET "/api/projects/{projectId}/usage", Project(SeeUsage), records::usage, "Lists usage, by default of the last 30 days";
        GET "/api/projects/{projectId}/audit", Project(ReadAudit), records::audit, "Lists the audit events, newest first";
    }
    "Webhooks" {
        GET "/api/projects/{projectId}/webhooks", Project(ChangeSettings), webhooks::list::<Permitted>, "Lists the webhooks";
        POST "/api/projects/{projectId}/webhooks", Project(ChangeSettings), webhooks::create::<Permitted>, "Makes one, and shows its secret once", fails [409];
        DELETE "/api/projects/{projectId}/webhooks/{id}", Project(ChangeSettings), webhooks::delete::<Permitted>, "Deletes one";
        POST "/api/projects/{projectId}/webhooks/{id}/rotate", Project(ChangeSettings), webhooks::rotate::<Permitted>, "Replaces its secret";
        POST "/api/projects/{projectId}/webhooks/{id}/enable", Project(ChangeSettings), webhooks::enable::<Permitted>, "Switches it on, and tries at once";
        POST "/api/projects/{projectId}/webhooks/{id}/test", Project(ChangeSettings), webhooks::test::<Permitted>, "Queues a test", fails [409];
        GET "/api/projects/{projectId}/webhooks/{id}/deliveries", Project(ChangeSettings), webhooks::deliveries::<Permitted>, "Lists its recent deliveries, newest first";
        POST "/api/projects/{projectId}/webhooks/{id}/deliveries/{deliveryId}/resend", Project(ChangeSettings), webhooks::resend::<Permitted>, "Queues one again", fails [409];
        GET "/api/webhooks", Superadmin, webhooks::list::<AsSuperadmin>, "Lists the webhooks";
        POST "/api/webhooks", Superadmin, webhooks::create::<AsSuperadmin>, "Makes one, and shows its secret once", fails [409];
        DELETE "/api/webhooks/{id}", Superadmin, webhooks::delete::<AsSuperadmin>, "Deletes one", fails [404];
        POST "/api/webhooks/{id}/rotate", Superadmin, webhooks::rotate::<AsSuperadmin>, "Replaces its secret", fails [404];
        POST "/api/webhooks/{id}/enable", Superadmin, webhooks::enable::<AsSuperadmin>, "Switches it on, and tries at once", fails [404];
        POST "/api/webhooks/{id}/test", Superadmin, webhooks::test::<AsSuperadmin>, "Queues a test", fails [404, 409];
        GET "/api/webhooks/{id}/deliveries", Superadmin, webhooks::deliveries::<AsSuperadmin>, "Lists its recent deliveries, newest first", fails [404];
        POST "/api/webhooks/{id}/deliveries/{deliveryId}/resend", Superadmin, webhooks::resend::<AsSuperadmin>, "Queues one again", fails [404, 409];
        POST "/api/webhooks/github", Github, github::receive, "Ends the sessions of a user who withdrew the GitHub App";
    }
};

/// Any other path under `/v1`. Like the rest, it says nothing to a caller who is not signed in.
pub static OTHER_V1: Route = route!("" "", "/v1/{other}", User(Backend), v1::unsupported, "");
