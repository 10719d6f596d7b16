use futures_util::future::join_all;

use crate::support::*;

/// A relay, and a user whose token lasts 15 minutes.
async fn signed_in(kind: Kind) -> (Relay, User) {
    let relay = Relay::start().await;
    relay.of(kind).state().lifetime = Some(900);
    let user = relay.sign_in(kind).await;
    (relay, user)
}

#[tokio::test]
async fn a_token_is_refreshed_in_its_last_minute_once_and_sealed_under_the_same_key() {
    for kind in Kind::ALL {
        let (relay, user) = signed_in(kind).await;
        for (wait, refreshes) in [(800, 0), (41, 1), (900, 2)] {
            relay.advance(wait);
            user.whoami().await.ok();
            assert!(join_all((0..20).map(|_| user.hello())).await.iter().all(|answer| answer.status == 200));
            assert_eq!(relay.of(kind).refreshes(), refreshes, "{kind:?}");
        }
        let relay = relay.restart(&[]).await;
        assert_eq!(user.at(&relay).hello().await.said(), "You said: hello");
        assert_eq!(relay.of(kind).refreshes(), 2);
    }
}
