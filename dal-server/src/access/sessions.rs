//! The console's sessions. A cookie stands for a token, and is worth nothing once that is revoked.

use axum::http::{HeaderMap, HeaderValue};
use dal_core::{Digest, Result, Store, Values};
use futures::TryStreamExt;
use headers::{Cookie, HeaderMapExt};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::tokens::new_secret;
use crate::wire::headers::value;

const LIFE: SignedDuration = SignedDuration::from_hours(12);

#[derive(Serialize, Deserialize)]
struct Row {
    token: Digest,
    began: Timestamp,
}

/// The session that a request belongs to.
#[derive(Clone)]
pub(crate) struct Session {
    key: String,
    /// What each request that changes anything must repeat. Another site cannot know it.
    pub(crate) csrf: String,
}

impl Session {
    fn of(secret: &str) -> Self {
        let [key, csrf] = ["key", "csrf"].map(|use_| Digest::of(format!("{use_} {secret}")));
        Self { key: key.to_string(), csrf: csrf.to_string() }
    }

    /// Compares digests, so that the time it takes tells nothing.
    pub(crate) fn is_proven_by(&self, csrf: &[u8]) -> bool {
        Digest::of(csrf) == Digest::of(&self.csrf)
    }
}

pub(crate) struct Sessions {
    store: Store,
    rows: Values<Row>,
    /// It has the store's id, since servers on two ports of one host share their cookies.
    cookie: String,
}

impl Sessions {
    pub(crate) fn new(store: &Store) -> Self {
        let cookie = format!("dal-{}", store.id());
        Self { store: store.clone(), rows: store.values("session"), cookie }
    }

    /// Gives the cookie to set. `root` is the URL that the console is under.
    pub(crate) async fn begin(&self, token: Digest, root: &str) -> Result<HeaderValue> {
        let secret = new_secret()?;
        self.rows.set(&Session::of(&secret).key, &Row { token, began: self.store.now() }).await?;
        Ok(self.set_cookie(&secret, LIFE, root))
    }

    /// Gives the cookie that takes the session's place.
    pub(crate) async fn end(&self, session: &Session, root: &str) -> Result<HeaderValue> {
        self.rows.remove(&session.key).await?;
        Ok(self.set_cookie("", SignedDuration::ZERO, root))
    }

    fn set_cookie(&self, secret: &str, life: SignedDuration, root: &str) -> HeaderValue {
        let path = root.splitn(4, '/').nth(3).unwrap_or_default().replace(';', "%3B");
        let secure = if root.starts_with("https:") { "; Secure" } else { "" };
        value(format!(
            "{}={secret}; Path=/{path}; Max-Age={}; HttpOnly; SameSite=Strict{secure}",
            self.cookie,
            life.as_secs()
        ))
    }

    /// The session of a request's cookie and its token's digest, unless it has ended.
    pub(crate) async fn find(&self, headers: &HeaderMap) -> Result<Option<(Session, Digest)>> {
        let cookies = headers.typed_get::<Cookie>();
        let Some(session) = cookies.and_then(|all| all.get(&self.cookie).map(Session::of)) else {
            return Ok(None);
        };
        let row = self.rows.get(&session.key).await?.filter(|row| !self.has_ended(row));
        Ok(row.map(|row| (session, row.token)))
    }

    fn has_ended(&self, row: &Row) -> bool {
        // One that began under a clock that was ahead must not last for years.
        self.store.now().duration_since(row.began).abs() >= LIFE
    }

    pub(crate) async fn forget_old(&self) -> Result<()> {
        let mut rows = self.rows.scan("");
        while let Some((key, row)) = rows.try_next().await? {
            if self.has_ended(&row) {
                self.rows.remove(&key).await?;
            }
        }
        Ok(())
    }
}
