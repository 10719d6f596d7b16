use crate::support::*;

#[tokio::test]
async fn the_playground_is_on_in_development_and_in_production_only_when_switched_on() {
    let development = Relay::start().await;
    let page = development.get("/try").await;
    assert_eq!((page.status, page.header("content-type")), (200, "text/html; charset=utf-8"));
    assert!(
        page.header("content-security-policy").starts_with("default-src 'none'; script-src 'self'; style-src 'self';")
    );

    let production = development.twin(&[("ENV", "production"), ("HOST", "127.0.0.1")]).await;
    assert_eq!(production.get("/try").await.status, 404);
    assert_eq!(production.twin(&[("PLAYGROUND", "true")]).await.get("/try").await.status, 200);
    assert_eq!(development.twin(&[("PLAYGROUND", "off")]).await.get("/try").await.status, 404);

    // The module must load anywhere, if only to say that the origin is not listed.
    let widget = Answer::of(production.request("GET", "/widget.js").header("origin", "https://unlisted.example")).await;
    assert_eq!((widget.status, widget.header("access-control-allow-origin")), (200, "https://unlisted.example"));
    assert_contains(production.get("/widget.d.ts").await.text, "function signIn(");
}
