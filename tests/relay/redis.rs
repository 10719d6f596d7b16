use tokio::process::{Child, Command};

use crate::support::services::free_port;
use crate::support::*;

async fn redis(port: u16) -> Child {
    let mut server = Command::new("redis-server");
    server.args(["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()]).stdout(std::process::Stdio::null());
    let server = server.kill_on_drop(true).spawn().expect("redis-server is on PATH");
    eventually("Redis listens", async || tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_ok()).await;
    server
}

async fn ask(port: u16, command: &str) -> String {
    let mut cli = Command::new("redis-cli");
    cli.args(["-h", "127.0.0.1", "-p", &port.to_string()]).args(command.split(' '));
    String::from_utf8(cli.output().await.unwrap().stdout).unwrap()
}

#[tokio::test]
#[ignore = "needs Redis"]
async fn replicas_share_limits_through_redis_and_limit_alone_while_it_is_down() {
    let port = free_port();
    let mut server = redis(port).await;
    let one = Relay::with(&[("REDIS_URL", &format!("redis://127.0.0.1:{port}")), ("RATE_LIMIT_USER", "6")]).await;
    let (other, project) = (one.twin(&[]).await, one.project(&["--require-api-key", "false"]).await);
    let user = one.sign_in_to(&project, Kind::Grok).await;
    let passing = async || {
        let mut passed = 0;
        for relay in [&one, &other].iter().cycle().take(20) {
            let answer = user.at(relay).whoami().await;
            assert!(answer.status == 200 || answer.status == 429 && !answer.header("retry-after").is_empty());
            passed += usize::from(answer.status == 200);
        }
        passed
    };
    assert_eq!(passing().await, 6);
    let listed = ask(port, "keys *").await;
    assert!(
        listed.lines().count() == 2 && listed.lines().all(|key| key.starts_with(&format!("authai:{project}:"))),
        "{listed}"
    );

    assert_eq!(ask(port, "client kill type normal").await, "2\n");
    assert_eq!(passing().await, 0);
    assert_contains(one.run(&["check"]).await.ok(), "redis");

    // Each has counted three of its own six.
    server.kill().await.unwrap();
    assert_eq!(passing().await, 6);
    assert_contains(one.run(&["check"]).await.failure(), "AUTH_AI_REDIS_URL");
    one.twin(&[]).await.get("/readyz").await.ok();
    let _server = redis(port).await;
    eventually("Redis is used again", async || {
        user.whoami().await.status == 200 && ask(port, "keys *").await.contains(&project)
    })
    .await;
}
